"""Cold spares: a side whose workloads are stopped is ready for as long as their machine says that it can start them."""

import pytest

from secvne_ctl.control import conditions, hosts
from secvne_ctl.control.events import Attach, FailOver
from secvne_ctl.control.presence import START_SECONDS
from secvne_ctl.model import Side
from tests.control.test_workloads import SHOP, TRIANGLE, serving
from tests.support.core import SPARE

STARTING = "host h2 is missing: it is being started on r"


@pytest.fixture
def core(start_core):
    """With the primary on q, which has no grace period, and its spare on r."""
    core = start_core(TRIANGLE)
    core.admit(SHOP)
    core.attach("t", "h1")
    core.attach("t", "h2", grace=0)
    core.do(Attach("t", "h2", Side.BACKUP, grace=0))
    spare(core, SPARE)
    core.run(100)
    return core


def spare(core, carrier):
    core.plug("t", "h2", "backup", carrier)


def test_a_spare_is_ready_for_as_long_as_its_machine_says_so_also_to_a_new_controller(core):
    core.restart(TRIANGLE)
    core.run(3)
    assert (core.condition("t"), hosts.unready(core.network("t"), Side.BACKUP)) == (("active", []), [])
    spare(core, False)
    spare(core, None)
    assert core.condition("t")[0] == "pending", "its agent may only be restarting"
    core.run(2.1)
    assert (core.condition("t")[0], hosts.unready(core.network("t"), Side.BACKUP)) == ("degraded", ["h2"])
    core.fail("q")
    assert serving(core) == "working"


@pytest.mark.parametrize("what", ["machine", "workload"])
def test_a_primary_that_returns_while_its_spare_starts_or_afterwards_does_not_serve(core, what):
    core.fail("q") if what == "machine" else core.plug("t", "h2", carrier=None)
    assert (serving(core), core.condition("t")[0], STARTING in core.condition("t")[1]) == ("backup", "down", True)
    core.restore()
    core.plug("t", "h2")
    core.run(10, healing=True)
    # The workload's cable takes the place of the spare's port.
    spare(core, None)
    core.run(0.5)
    assert core.condition("t")[0] == "down"
    spare(core, True)
    core.run(2 * START_SECONDS, healing=True)
    assert (serving(core), core.condition("t"), core.events("t").count("failed over")) == ("backup", ("active", []), 1)


@pytest.mark.parametrize(("carrier", "seconds"), [(None, 2), (SPARE, START_SECONDS)], ids=["fails", "hangs"])
def test_a_spare_that_does_not_start_gives_way_to_a_side_that_is_ready(core, carrier, seconds):
    core.do(FailOver("t"))
    spare(core, carrier)
    core.run(seconds - 0.5)
    assert serving(core) == "backup"
    core.run(1)
    assert serving(core) == "working"


def test_a_spare_is_not_to_start_until_every_live_gate_has_cut_off_the_primary(core):
    core.plug("t", "h2", carrier=False)
    assert (serving(core), conditions.is_other_side_cut_off(core.state, core.network("t"))) == ("backup", True)
    core.plug("t", "h2", carrier=SPARE)
    core.slow.add("p")
    spare(core, True)
    spare(core, None)
    assert (serving(core), conditions.is_other_side_cut_off(core.state, core.network("t"))) == ("working", False)
    core.slow.clear()
    core.reconcile("p")
    assert conditions.is_other_side_cut_off(core.state, core.network("t"))
