"""A link carries tenants only once probes have shown that it leads where the substrate file says."""

import pytest

from secvne_ctl.control import conditions, events
from secvne_ctl.control.health import Signal
from secvne_ctl.control.probes import PortId, WiringProbeArrived
from secvne_ctl.control.wiring import NOWHERE_SECONDS
from tests.support.specs import pair, substrate

PQ, PR = ("p", "q"), ("p", "r")
STAR = substrate({"p-q": {"ports": [101, 101]}, "p-r": {"ports": [102, 101]}})
SWAPPED = {("p", 101): ("r", 101), ("r", 101): ("p", 101), ("p", 102): ("q", 101), ("q", 101): ("p", 102)}


@pytest.fixture
def core(start_core):
    core = start_core(STAR)
    core.admit(pair("t", "p", "q"))
    return core


def change(core, switch, number, name="p-q", signal=Signal.LIVE):
    core.send(events.PortChanged(switch, number, events.Port(name, number, signal, core.state.tunnels[PQ]["q"])))


def confirm_without_probes(core):
    for switch in core.sent:
        while core.sent[switch]:
            core.confirm(switch)


def test_cables_that_are_swapped_while_they_are_out_never_carry_a_frame(core):
    core.fail(PQ, PR)
    core.cables = dict(SWAPPED)
    core.down.clear()
    core.fail(settle=False)
    confirm_without_probes(core)
    assert not core.reaches("t")
    core.run(20, healing=True)
    assert "leads to" in core.state.outage.down[PQ]
    assert (core.condition("t")[0], core.reaches("t"), set(core.state.outage.down)) == ("down", False, {PQ, PR})

    core.cables.clear()
    core.run(8, healing=True)
    assert (core.condition("t")[0], core.reaches("t")) == ("active", True)


def test_cables_that_are_swapped_with_the_carrier_up_are_found_at_bfds_alarm(core):
    core.cables = dict(SWAPPED)
    change(core, "p", 101, signal=Signal.SILENT)
    core.settle()
    assert (set(core.state.outage.down), core.reaches("t")) == ({PQ, PR}, False)


def test_a_false_alarm_closes_nothing(core):
    for signal in (Signal.SILENT, Signal.LIVE):
        change(core, "p", 101, signal=signal)
        confirm_without_probes(core)
        assert (core.reaches("t"), conditions.link_health(core.state, PQ)) == (True, "up")


def test_one_way_is_not_enough_and_a_link_that_leads_nowhere_is_down_in_the_end(start_core):
    core = start_core(STAR)
    core.cables[("q", 101)] = None
    core.restart(STAR)
    core.admit(pair("t", "p", "q"))
    assert core.condition("t") == ("pending", ["the wiring of link p-q has yet to be verified"])
    assert (core.reaches("t"), conditions.link_health(core.state, PQ)) == (False, "unknown")
    core.run(NOWHERE_SECONDS + 1)
    assert core.state.outage.down == {PQ: "link p-q is down (port 101 of q leads to no switch that is connected)"}


def test_a_probe_from_before_a_ports_change_proves_nothing(core):
    change(core, "p", 101, name="other")
    late, core.wiring_probes = core.wiring_probes, []
    change(core, "p", 101, name="third")
    for probes in late:
        core.deliver(probes)
    confirm_without_probes(core)
    assert late
    assert not core.reaches("t")


def test_a_cable_that_also_leads_to_a_third_port_stays_closed(core):
    change(core, "p", 101, name="hub")
    for _ in range(50):
        core.settle()
        check = core.state.health.wiring.checks[PQ].number
        core.send(WiringProbeArrived(PortId("p", 101), check, PortId("r", 9)))
        core.run(0.4)
        assert not core.reaches("t")


def test_a_hosts_port_is_never_a_link_and_is_sent_no_probe(core):
    change(core, "p", 101, name="vn0123456789abw")
    core.tick(2)
    assert {probes.switch for probes in core.wiring_probes} == {"q"}
    core.settle()
    assert (core.state.outage.down[PQ], core.reaches("t")) == ("link p-q is down (port 101 of p is a host's)", False)


def test_after_a_restart_a_link_in_use_stays_open_until_a_probe_says_otherwise(core):
    core.cables = dict(SWAPPED)
    core.restart(STAR, settle=False)
    confirm_without_probes(core)
    assert core.reaches("t")
    core.settle()
    assert not core.reaches("t")


def test_a_switch_that_has_lost_its_rules_gets_none_for_a_link_on_the_strength_of_the_store(core):
    core.held["p"].clear()
    core.restart(STAR, settle=False)
    confirm_without_probes(core)
    assert (core.condition("t")[0], core.reaches("t")) == ("pending", False)
    core.settle()
    assert (core.condition("t")[0], core.reaches("t")) == ("active", True)


def test_a_network_leaves_a_link_that_cannot_be_verified_because_its_far_switch_is_away(start_core):
    ring = substrate({"p-r": {}, "r-q": {}, "p-s": {"weight": 2}, "s-q": {}})
    core = start_core(ring)
    core.admit(pair("t", "p", "q"))
    core.lose_contact("r", "p")
    core.held["p"].clear()
    core.away.remove("p")
    core.fail()
    core.run(5, healing=True)
    assert (core.deployment("t").embedding.links[0].working[0].switches, core.reaches("t")) == (("p", "s", "q"), True)


def test_an_edit_of_the_ports_closes_the_link_at_both_ends_until_it_is_verified(core):
    core.do(events.Reload(core.state.substrate))
    assert core.reaches("t")
    core.cables = {("p", 102): ("r", 101), ("p", 101): ("q", 101), ("q", 101): ("p", 101), ("r", 101): ("p", 102)}
    core.reload(substrate({"p-q": {"ports": [102, 101]}, "p-r": {"ports": [101, 101]}}))
    core.run(1)
    assert (core.left_out["q"]["uid0"], set(core.state.outage.down)) == ({"p"}, {PQ, PR})
