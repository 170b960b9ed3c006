import pytest

from secvne_ctl import Rejected, load_request
from secvne_ctl.control.admission import Admission
from secvne_ctl.control.network import MAX_HISTORY
from secvne_ctl.control.networks import NoBackup
from secvne_ctl.dataplane import identifiers
from secvne_ctl.model import Outage
from tests.support.core import solve
from tests.support.specs import link, node, pair, request, substrate

TRIANGLE = substrate({"p-q": {}, "q-r": {}, "p-r": {}})
PROTECTED = request("t", link("a", "b"), a=node(1, at="p"), b=node(2, at="q", avail=1))


@pytest.mark.parametrize("restart", [False, True])
def test_a_label_is_not_reused_while_a_switch_may_still_forward_by_it(start_core, monkeypatch, restart):
    monkeypatch.setattr(identifiers, "LABELS", range(1, 2))
    core = start_core(offered := substrate({"p-q": {}}))
    core.admit(pair("old"))
    core.fabric.unreachable = {"p"}
    core.networks.delete("old")
    if restart:
        core.restart(offered)
    with pytest.raises(Rejected, match="labels of substrate link p-q are in use"):
        core.admit(pair("new"))
    assert core.networks.use() == ({"p": 0, "q": 0}, {("p", "q"): 0})

    core.fabric.unreachable = set()
    core.fabric.reconcile()
    core.admit(pair("new"))
    core.restart(offered)
    assert core.events("new") == ["admitted"]


def test_a_failover_needs_neither_the_store_nor_a_solver_and_never_moves_back(start_core):
    core = start_core(TRIANGLE)
    core.admit(PROTECTED)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(core.store, "write", lambda *_: pytest.fail("it wrote"))
        core.fail(("p", "q"))
    assert [deployment.serving for deployment in core.fabric.wanted.values()] == ["backup"]
    assert core.condition("t") == ("degraded", ["link p-q is down"])
    with pytest.raises(NoBackup, match='the working side of "t" cannot serve: link p-q is down'):
        core.networks.fail_over("t")

    core.restore()
    core.restart(TRIANGLE)
    assert (core.deployment("t").serving, core.condition("t")) == ("backup", ("active", []))
    assert core.events("t") == ["admitted", "failed over", "recovered"]


def test_with_both_sides_lost_the_first_to_carry_frames_again_serves(start_core):
    core = start_core(TRIANGLE)
    core.admit(PROTECTED)
    core.fail(("p", "q"), ("p", "r"))
    assert (core.deployment("t").serving, core.condition("t")[0]) == ("working", "down")
    core.networks.observe(Outage(core.networks.outage.down, recovering=frozenset([("p", "r")])))
    assert core.deployment("t").serving == "backup"


def test_nothing_new_is_embedded_on_what_is_down(start_core):
    core = start_core(TRIANGLE)
    core.fail(("p", "q"))
    assert next(core.admit(pair("t", "p", "q")).deployment.embedding.paths()).switches == ("p", "r", "q")
    core.fail("r")
    with pytest.raises(Rejected, match="node a: pinned to r, which is down"):
        core.admit(pair("u", "r"))


def test_a_failure_during_the_solve_has_the_request_solved_again(start_core):
    core = start_core(TRIANGLE)

    def unlucky(*arguments):
        embedding = solve(*arguments)
        core.fail(("p", "q"))
        return embedding

    network, _ = Admission(core.networks, unlucky).admit(load_request(pair("t", "p", "q")))
    assert ("p", "q") not in network.deployment.embedding.resources


def test_a_long_history_keeps_its_start_and_its_end(start_core):
    core = start_core(TRIANGLE)
    core.admit(PROTECTED)
    for _ in range(MAX_HISTORY):
        core.fail(("p", "r"))
        core.restore()
    events = core.events("t")
    assert (len(events), events[0], events[-2:]) == (MAX_HISTORY, "admitted", ["degraded", "recovered"])
