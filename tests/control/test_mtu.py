"""Links that carry small frames, but not a host's largest under its label."""

import pytest

from secvne_ctl.control import conditions
from secvne_ctl.control.probes import MtuChecked, PortId
from tests.support.specs import pair, substrate

TRIANGLE = substrate({"p-q": {}, "p-r": {}, "q-r": {}})
TOO_SMALL = "link p-q drops full-size frames: it needs an MTU of 1508"


def check(core, sender, receiver, fits):
    core.send(MtuChecked(PortId(sender, core.state.substrate.port(sender, receiver)), fits))
    core.heal()


def path(core, name):
    return core.deployment(name).embedding.links[0].working[0].switches


def test_a_network_leaves_such_a_link_and_a_new_one_keeps_off_it(start_core):
    core = start_core(TRIANGLE)
    core.admit(pair("old", "p", "q", bw=1))
    check(core, "q", "p", fits=False)
    core.admit(pair("new", "p", "q", bw=1))
    assert (conditions.link_health(core.state, ("p", "q")), core.log.count(TOO_SMALL)) == ("degraded", 1)
    assert [(path(core, name), core.condition(name)[0]) for name in ("old", "new")] == 2 * [(("p", "r", "q"), "active")]


@pytest.mark.parametrize("is_known_before", [False, True])
def test_with_no_other_way_a_network_runs_but_is_not_active_until_both_directions_fit(start_core, is_known_before):
    core = start_core(substrate({"p-q": {}}))
    for sender, receiver in ("pq", "qp") if is_known_before else ():
        check(core, sender, receiver, fits=False)
    core.admit(pair("t", "p", "q", bw=1))
    for sender, receiver in ("pq", "qp"):
        check(core, sender, receiver, fits=False)
    core.update(pair("t", "p", "q", bw=2))
    check(core, "p", "q", fits=True)
    state, problems = core.condition("t")
    assert (state, problems[0], core.reaches("t")) == ("degraded", TOO_SMALL, True)
    check(core, "q", "p", fits=True)
    assert core.condition("t") == ("active", [])


def test_a_link_that_leaves_the_substrate_takes_its_verdict_along(start_core):
    core = start_core(TRIANGLE)
    check(core, "p", "q", fits=False)
    core.reload(substrate({"p-r": {}, "q-r": {}}))
    core.reload(TRIANGLE)
    assert core.state.outage.narrow == {}
