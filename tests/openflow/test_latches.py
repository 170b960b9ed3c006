import pytest

from secvne_ctl import load_request, load_substrate
from secvne_ctl.control.effects import Goal
from secvne_ctl.dataplane.pipeline import SWITCHOVER_COUNTS, detail_in, latch_cookie
from secvne_ctl.dataplane.rules import Flow, Output, match
from secvne_ctl.dataplane.sizing import MAX_RULES
from secvne_ctl.openflow.compiler import PAGE_FLOWS
from secvne_ctl.openflow.entries import flow_key, flow_value
from secvne_ctl.openflow.latches import take_latches
from tests.support.embeddings import by_hand
from tests.support.specs import mac, pair, substrate
from tests.support.walk import Switches

RING = load_substrate(substrate({"p-q": {}, "p-r": {}, "q-r": {}}))


def read(stored, held, is_latched, actions=()):
    """What a controller with one count makes of a switch with another, and how many flows it takes for latches."""
    switches, wanted = Switches(RING), load_request(pair("t", detour=True))
    switches.deploy(wanted, by_hand(RING, wanted, {"a": "p", "b": "q"}, ["p q", {}, "p r q"]))
    deployment = switches.deployments["t"]
    switches.set(deployment.switched_over({0: held}))
    switches.down = {("p", "qr"[held % 2])} if is_latched else set()
    switches.send("t", "h1", "working", mac(2))
    found = {flow_key(flow): flow_value(flow, 0) for flow in switches.rules["p"].flows.values()}
    for latch in switches.latches["p"]:
        flow = Flow(latch.table, latch.priority, match(reg0=latch.register), actions=actions)
        found[flow_key(flow)] = flow_value(flow, latch.cookie)
    before = len(found)
    events = list(take_latches(Goal(1, "t", (deployment.switched_over({0: stored}),), {}), found))
    return [(event.count, event.is_latched) for event in events], before - len(found)


@pytest.mark.parametrize("count", [0, 7, SWITCHOVER_COUNTS - 1, 3 * SWITCHOVER_COUNTS])
def test_a_latch_and_a_later_count_are_reported_and_an_earlier_one_is_not(count):
    assert read(count, count, False) == ([], 0)
    assert read(count, count, True) == ([(count, True)], 1)
    assert read(count, count + 1, False) == ([(count + 1, False)], 0)
    assert read(count, count + 2, True) == ([(count + 2, False), (count + 2, True)], 1)
    assert read(count + 1, count, True) == ([], 0)


def test_a_flow_in_the_place_of_a_latch_that_does_something_is_left_to_the_audit():
    assert read(0, 0, True, actions=(Output(1),)) == ([], 0)


def test_a_latch_takes_no_other_flow_with_it_when_it_goes():
    most_pages = MAX_RULES // PAGE_FLOWS
    for count in range(40):
        assert detail_in(latch_cookie(1, 1, count)) > most_pages
        assert latch_cookie(1, 1, count) not in (latch_cookie(1, 1, count + 1), latch_cookie(1, 1, count + 2))
