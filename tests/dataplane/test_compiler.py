from dataclasses import replace
from itertools import pairwise

import networkx as nx
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from secvne_ctl import Rejected, load_request, load_substrate
from secvne_ctl.dataplane import live_rules
from secvne_ctl.dataplane.overlay import Overlay
from secvne_ctl.dataplane.splitting import slots
from secvne_ctl.dataplane.trace import crossings
from secvne_ctl.model import Side, hop
from tests.support import strategies
from tests.support.embeddings import by_hand
from tests.support.specs import link, mac, node, request, substrate
from tests.support.traffic import BROADCAST
from tests.support.walk import Switches

LINE = load_substrate(substrate({"p-q": {}, "q-r": {}, "r-s": {}}))


def deployed(offered, spec, nodes, *routes):
    switches, wanted = Switches(offered), load_request(spec)
    switches.deploy(wanted, by_hand(offered, wanted, nodes, *routes))
    return switches


@st.composite
def tangled(draw, offered, name):
    """A request on any switches and along any paths: far more tangled than a solver would make it."""
    graph = nx.Graph(list(offered.links))
    assume(len(graph) == len(offered.nodes) and nx.is_connected(graph))
    wanted = load_request(draw(strategies.requests(nodes=(2, 4), demanding=False)) | {"name": name})
    free = draw(st.permutations(list(offered.nodes)))
    assume(sum(len(n.sides) for n in wanted.nodes.values()) <= len(free))
    places = {name: [free.pop() for _ in n.sides] for name, n in wanted.nodes.items()}

    def paths(k, side):
        ends = (places[end][-1 if side is Side.BACKUP else 0] for end in k.between)
        ways = st.sampled_from([" ".join(path) for path in nx.all_simple_paths(graph, *ends)])
        return dict.fromkeys(draw(st.lists(ways, min_size=1, max_size=3 if k.bw else 1)), k.bw)

    routes = [[paths(k, side) for side in wanted.sides(k)] for k in wanted.links]
    return wanted, by_hand(offered, wanted, {name: " ".join(at) for name, at in places.items()}, *routes)


@settings(max_examples=80)
@given(st.data(), strategies.substrates(switches=(5, 6)), st.sampled_from(Side), st.integers(0, 5))
def test_a_frame_reaches_whom_it_should_once_over_serving_links_and_nobody_else(data, offered, serving, bucket):
    switches = Switches(load_substrate(offered))
    for name in ("other", "ours"):
        wanted, embedding = data.draw(tangled(switches.substrate, name))
        switches.deploy(wanted, embedding)
    switches.set(replace(switches.deployments["ours"], serving=serving))
    held = sum(len(list(rules)) for rules in switches.rules.values())
    assert held <= sum(each.rule_count for each in switches.deployments.values()) < 2 * held

    virtual = nx.Graph([k.between for k in wanted.links])
    virtual.add_nodes_from(wanted.nodes)
    paid_for = {key for route in embedding.links for key in route.hops(serving if route.backup else Side.WORKING)}
    live = {
        name: ("ours", n.hosts[0].name, serving if n.replicated else Side.WORKING) for name, n in wanted.nodes.items()
    }
    for name, sender in live.items():
        reachable = nx.node_connected_component(virtual, name) - {name}
        targets = {BROADCAST: reachable, mac(99): set()} | {
            n.hosts[0].mac: reachable & {n.name} for n in wanted.nodes.values()
        }
        for eth_dst, receivers in targets.items():
            walk = switches.send(*sender, eth_dst, bucket)
            assert sorted(walk.delivered) == sorted(live[receiver] for receiver in receivers)
            assert {hop(*crossed) for crossed in walk.hops} <= paid_for
        for target, to in wanted.nodes.items():
            way = crossings(switches.deployments["ours"], name, target)
            assert (way is None) == (target not in reachable | {name})
            traced = [arc for link in way or () for arc in pairwise(link.paths[bucket % len(link.paths)].switches)]
            assert traced == switches.send(*sender, to.hosts[0].mac, bucket).hops
        if wanted.nodes[name].replicated:
            silenced = switches.send("ours", sender[1], serving.other, BROADCAST)
            assert silenced.delivered == silenced.hops == []


def test_unicast_takes_the_shortest_virtual_path_and_broadcast_the_most_secure_tree():
    offered = load_substrate(substrate({"p-q": {}, "q-r": {}, "p-r": {}}))
    spec = request(
        "t", link("a", "c", 1), link("a", "b", 2, sec=1), link("b", "c", 3, sec=1), a=node(1), b=node(), c=node(3)
    )
    switches = deployed(offered, spec, {"a": "p", "b": "q", "c": "r"}, ["p r"], ["p q"], ["q r"])
    unicast, broadcast = (switches.send("t", "h1", "working", target) for target in (mac(3), BROADCAST))
    assert (unicast.hops, unicast.meters) == ([("p", "r")], [1000])
    assert (broadcast.hops, broadcast.meters) == ([("p", "q"), ("q", "r")], [2000, 3000])


def test_a_broadcast_meets_the_narrowest_meter_last_and_none_on_a_best_effort_link():
    spec = request(
        "t", link("b", "a", 1), link("b", "c", 5), link("b", "d", 0), a=node(), b=node(1), c=node(), d=node()
    )
    switches = deployed(LINE, spec, dict(zip("abcd", "pqrs", strict=True)), ["q p"], ["q r"], ["q r s"])
    walk = switches.send("t", "h1", "working", BROADCAST)
    assert (walk.hops, walk.meters) == ([("q", "r"), ("r", "s"), ("q", "r"), ("q", "p")], [5000, 1000])


def test_a_label_says_on_every_hop_whether_its_link_has_reserved_bandwidth():
    spec = request("t", link("a", "b", 1), link("b", "c", 0), a=node(1), b=node(), c=node(3))
    switches = deployed(LINE, spec, {"a": "p", "b": "r", "c": "s"}, ["p q r"], ["r s"])
    for target in (mac(3), BROADCAST):
        assert switches.send("t", "h1", "working", target).reserved == [True, True, False]


@given(st.lists(st.floats(0.001, 1000), min_size=2, max_size=300))
def test_each_path_gets_its_share_of_the_hash_to_within_one_slot(bandwidths):
    counts = slots(bandwidths)
    assert sum(counts) == 256
    assert all(abs(count / 256 - bw / sum(bandwidths)) < 1 / 256 for count, bw in zip(counts, bandwidths, strict=True))


def test_a_frame_on_a_split_link_passes_the_meter_of_its_path_and_no_other():
    offered = load_substrate(substrate({"p-q": {}, "q-r": {}, "p-r": {}}))
    spec = request("t", link("a", "b", 10), a=node(1), b=node(2))
    switches = deployed(offered, spec, {"a": "p", "b": "q"}, [{"p q": 9.05, "p r q": 0.95}])
    for target in (mac(2), BROADCAST):
        walks = [switches.send("t", "h1", "working", target, bucket) for bucket in (0, 1)]
        assert [(walk.meters, walk.reserved) for walk in walks] == [([9050], [True]), ([950], [True, True])]


def test_a_transit_switch_holds_two_flows_however_many_hosts_there_are():
    spec = request("t", link("a", "b"), a=node(*range(1, 40)), b=node(*range(40, 80)))
    rules = deployed(LINE, spec, {"a": "p", "b": "r"}, ["p q r"]).rules["q"]
    assert [{name for name, _ in flow.match} for flow in rules.flows.values()] == [{"in_port", "vlan_vid"}] * 2
    assert not rules.groups
    assert not rules.meters


def test_no_rule_names_a_port_that_is_not_plugged_in():
    deployment = deployed(LINE, request("t", a=node(1, 2)), {"a": "p"}).deployments["t"]
    rules = list(live_rules(deployment, "p", {}, {deployment.ports[0].name: 5}))
    assert {value for flow in rules for name, value in flow.match if name == "in_port"} == {5}
    assert mac(2) not in str(rules)


def test_a_node_with_more_tree_links_than_tables_is_refused():
    leaves = {f"leaf{number}": node() for number in range(241)}
    with pytest.raises(Rejected, match=r"node hub: .* at most 240"):
        Overlay(load_request(request("t", *(link("hub", leaf) for leaf in leaves), hub=node(), **leaves)))
