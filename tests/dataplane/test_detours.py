"""With no controller, a link carries each frame once while either of its two paths works."""

from itertools import pairwise, permutations

import networkx as nx
from hypothesis import given, settings
from hypothesis import strategies as st

from secvne_ctl import load_request, load_substrate
from secvne_ctl.model import hop
from tests.support.embeddings import by_hand
from tests.support.specs import link, mac, node, request, substrate
from tests.support.traffic import BROADCAST
from tests.support.walk import Switches

MESH = load_substrate(substrate({f"{a}-{b}": {} for a, b in nx.complete_graph("pqrstu").edges}))
PLACES = {"a": "p", "b": "q", "c": "r"}
NUMBERS = {"a": 1, "b": 2, "c": 3}


@st.composite
def two_paths(draw, start, end):
    """They share nothing with each other, and anything with those of another link."""
    inner = draw(st.permutations(sorted(set(MESH.nodes) - {start, end})))
    cut = draw(st.integers(0, 2))
    paths = [start, *inner[:cut], end], [start, *inner[cut : cut + draw(st.integers(1, 2))], end]
    return draw(st.permutations(paths))


@settings(max_examples=150)
@given(
    two_paths("p", "q"),
    two_paths("q", "r"),
    st.booleans(),
    st.lists(
        st.tuples(st.sets(st.sampled_from([*MESH.links, *"stu"]), max_size=3), st.booleans()), min_size=1, max_size=4
    ),
)
def test_whatever_fails_and_returns_in_whatever_order(first, second, both_have_one, outages):
    links = link("a", "b", 1, detour=True), link("b", "c", 2, detour=both_have_one)
    wanted = load_request(request("t", *links, **{name: node(number) for name, number in NUMBERS.items()}))
    ways = [first, second if both_have_one else second[:1]]
    routes = ([" ".join(paths[0]), {}, *map(" ".join, paths[1:])] for paths in ways)
    switches = Switches(MESH)
    switches.deploy(wanted, by_hand(MESH, wanted, PLACES, *routes))
    assert sum(len(list(rules)) for rules in switches.rules.values()) <= switches.deployments["t"].rule_count

    def is_whole(path):
        return switches.down.isdisjoint((*path, *(hop(*arc) for arc in pairwise(path))))

    for down, switches_over in outages:
        # Without a detour, nothing stops a frame here at a link that is down.
        switches.down = down if both_have_one else down - {*second[0], *(hop(*arc) for arc in pairwise(second[0]))}
        if switches_over:
            deployment = switches.deployments["t"]
            switches.set(deployment.switched_over({0: deployment.switchovers_of(0) + 1}))
        working = nx.Graph(k["between"] for k, paths in zip(links, ways, strict=True) if any(map(is_whole, paths)))
        working.add_nodes_from(PLACES)
        for source, target in permutations(PLACES, 2):
            reachable = nx.node_connected_component(working, source) - {source}
            for address, receivers in ((BROADCAST, reachable), (mac(NUMBERS[target]), reachable & {target})):
                walk = switches.send("t", f"h{NUMBERS[source]}", "working", address)
                arrived = sorted(host for _, host, _ in walk.delivered)
                is_clean = all(switches.down.isdisjoint((*arc, hop(*arc))) for arc in walk.hops)
                assert not is_clean or arrived == sorted(f"h{NUMBERS[name]}" for name in receivers)
                assert is_clean or receivers != ({target} if address != BROADCAST else PLACES.keys() - {source})
                assert len(walk.meters) == len(set(walk.meters)), "a frame that comes back is metered once"


@given(
    two_paths("p", "q"),
    st.lists(st.sets(st.sampled_from(list(MESH.links))), min_size=1, max_size=3),
    st.sampled_from([0, 1]),
)
def test_no_false_alarm_loses_a_frame_doubles_it_or_changes_its_class(paths, alarms, bw):
    wanted = load_request(request("t", link("a", "b", bw, detour=True), a=node(1), b=node(2)))
    switches = Switches(MESH)
    switches.deploy(wanted, by_hand(MESH, wanted, {"a": "p", "b": "q"}, [" ".join(paths[0]), {}, " ".join(paths[1])]))
    for switches.down in alarms:
        for walk in (switches.send("t", host, "working", BROADCAST) for host in ("h1", "h2")):
            assert (len(walk.delivered), set(walk.reserved)) == (1, {bw > 0})


def test_both_directions_move_and_stay_moved_and_then_no_frame_comes_back():
    wanted = load_request(request("t", link("a", "b", detour=True), a=node(1), b=node(2)))
    switches = Switches(MESH)
    switches.deploy(wanted, by_hand(MESH, wanted, {"a": "p", "b": "q"}, ["p r s q", {}, "p t q"]))

    def way(source, target):
        return "".join(there for _, there in switches.send("t", f"h{source}", "working", mac(target)).hops)

    switches.down = {("q", "s")}
    assert way(1, 2) == "rsrptq"
    switches.down = set()
    assert (way(1, 2), way(2, 1)) == ("tq", "tp")


def test_ends_that_hear_of_a_switchover_at_different_times_latch_nothing():
    wanted = load_request(request("t", link("a", "b", detour=True), a=node(1), b=node(2)))
    switches = Switches(MESH)
    switches.deploy(wanted, by_hand(MESH, wanted, {"a": "p", "b": "q"}, ["p q", {}, "p t q"]))
    switches.load("p", [switches.deployments["t"].switched_over({0: 1})])
    assert all(switches.send("t", f"h{a}", "working", mac(b)).delivered for a, b in ((1, 2), (2, 1)))
    assert not any(switches.latches.values())
