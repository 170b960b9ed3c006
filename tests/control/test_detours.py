"""Detours are reserved, taken, watched and healed, and never stand in the way of traffic."""

from contextlib import closing
from dataclasses import replace

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from secvne_ctl import Rejected, load_substrate
from secvne_ctl.access import Caller, OverQuota, Quota
from secvne_ctl.control.effects import Write
from secvne_ctl.control.events import Drain
from secvne_ctl.model import hop
from secvne_ctl.model.restrictions import without
from tests.support.core import Core
from tests.support.specs import link, node, pair, request, substrate

RING = {"p-q": {}, "p-r": {}, "r-q": {}}
THREE_WAYS = RING | {"p-s": {"weight": 2}, "s-q": {}}
WANTED = pair("t", "p", "q", detour=True)


def ways(core, index=0):
    route = core.deployment("t").embedding.links[index]
    return [" ".join(path.switches) for path in route.working + route.detour]


def started(start_core, links, wanted=WANTED):
    core = start_core(substrate(links))
    core.admit(wanted)
    return core


def test_a_detour_is_reserved_installed_and_stored(start_core):
    core = start_core(substrate(RING))
    before = core.admit(WANTED)
    assert ({key for key, _ in before.ids.all_labels}, bool(core.held["r"])) == (set(core.use()[1]), True)
    core.restart(substrate(RING))
    after = core.deployment("t")
    assert (after.embedding, after.ids.labels, set(core.use()[1].values())) == (
        before.embedding,
        before.ids.labels,
        {10},
    )


def test_a_detour_counts_towards_the_quota(start_core):
    core = start_core(substrate(RING))
    with pytest.raises(OverQuota, match="ask for 20 more"):
        core.admit(pair("t", detour=True), Caller("acme", admin=False, quota=Quota(bw=19)))


@pytest.mark.parametrize("harm", [lambda core: core.fail("r"), lambda core: core.do(Drain(["r"]))])
def test_a_damaged_detour_degrades_and_is_moved_without_touching_the_working_path(start_core, harm):
    core = started(start_core, THREE_WAYS)
    labels = core.deployment("t").ids.labels[0, "working", 0]
    harm(core)
    assert (core.condition("t")[0], core.reaches("t")) == ("degraded", True)
    core.heal()
    assert (ways(core), core.condition("t"), core.use()[1]["p", "r"]) == (["p q", "p s q"], ("active", []), 0)
    assert core.deployment("t").ids.labels[0, "working", 0] == labels


def test_a_detour_that_cannot_be_moved_waits(start_core):
    core = started(start_core, RING)
    core.fail("r")
    core.heal()
    assert (ways(core), core.events("t")) == (["p q", "p r q"], ["admitted", "degraded", "not healed"])
    core.restore()
    assert core.condition("t") == ("active", [])


def test_a_detour_does_not_go_to_a_drained_switch(start_core):
    core = started(start_core, THREE_WAYS)
    core.do(Drain(["s"]))
    core.fail("r")
    core.heal()
    assert (ways(core), core.condition("t")[0]) == (["p q", "p r q"], "degraded")


def test_a_cut_working_path_is_healed_with_a_detour_if_there_is_room(start_core):
    core = started(start_core, THREE_WAYS)
    core.fail(("p", "q"))
    core.heal()
    assert (sorted(ways(core)), core.condition("t")[0], core.reaches("t")) == (["p r q", "p s q"], "active", True)


def test_with_one_path_left_traffic_takes_it_and_the_detour_waits_on_what_is_down(start_core):
    core = started(start_core, RING)
    core.fail(("p", "q"))
    core.heal()
    assert (ways(core), core.condition("t")[0], core.reaches("t")) == (["p r q", "p q"], "degraded", True)
    core.restore()
    assert core.condition("t") == ("active", [])


def test_a_drain_moves_the_traffic_although_the_detour_must_stay(start_core):
    core = started(start_core, {"p-r": {}, "r-q": {}, "p-s": {}, "s-q": {}})
    working, detour = ways(core)
    core.do(Drain([drained := working.split()[1]]))
    core.heal()
    assert (ways(core), core.condition("t")[1][0]) == ([detour, working], f"switch {drained} is drained")


def test_a_detour_with_nowhere_to_wait_is_given_up_until_there_is_a_way(start_core):
    core = started(start_core, RING)
    core.reload(rest := substrate({"p-r": {}, "r-q": {}}))
    core.heal()
    core.restart(rest)
    assert (ways(core), core.reaches("t")) == (["p r q"], True)
    assert core.condition("t") == ("degraded", ["link a-b has no detour"])
    assert "link a-b no longer has a detour" in str(core.network("t").history)
    assert core.update(WANTED | {"lifetime": 600}).request.links[0].detour

    core.reload(substrate(RING))
    core.restore()
    core.heal()
    assert (ways(core), core.condition("t")) == (["p r q", "p q"], ("active", []))


def test_a_node_moves_to_a_switch_with_one_link_rather_than_stay_down(start_core):
    core = started(start_core, RING, pair("t", "p", detour=True))
    core.fail(core.deployment("t").embedding.nodes["b"].working)
    core.heal()
    assert (core.condition("t")[0], core.reaches("t")) == ("degraded", True)


def test_a_link_without_its_detour_is_still_not_split(start_core):
    core = started(start_core, RING | {"p-s": {"bw": 5, "weight": 0}, "s-q": {"bw": 5, "weight": 0}})
    core.fail(("p", "q"))
    core.heal()
    assert ways(core) == ["p r q", "p q"]


def test_a_hopeless_detour_keeps_no_other_part_from_being_healed(start_core):
    links = RING | {"q-u": {}, "q-v": {}, "v-u": {}, "q-w": {"weight": 2}, "w-u": {}}
    nodes = {"a": node(1, at="p"), "b": node(2, at="q"), "c": node(3, at="u")}
    core = started(start_core, links, request("t", link("a", "b", detour=True), link("b", "c", detour=True), **nodes))
    core.fail("r", "v")
    core.heal()
    assert (ways(core, 0), ways(core, 1)) == (["p q", "p r q"], ["q u", "q w u"])
    core.fail(("q", "u"))
    core.heal()
    assert (ways(core, 0), ways(core, 1), core.reaches("t", "h1", "h3")) == (["p q", "p r q"], ["q w u", "q u"], True)


def test_a_lost_backup_is_healed_although_the_detour_cannot_be(start_core):
    offered = substrate(RING | {"p-u": {}, "p-v": {}}, u={"cloud": "two"}, v={"cloud": "two", "sec": 2})
    core = start_core(offered)
    core.admit(request("t", link("a", "b", detour=True), a=node(1, at="p"), b=node(2, at="q", avail=2)))
    core.fail("r", "u")
    core.heal()
    assert (core.deployment("t").embedding.nodes["b"].backup, core.condition("t")[0]) == ("v", "degraded")


def test_a_node_does_not_go_back_to_a_drained_switch_for_its_detour(start_core):
    offered = substrate(RING | {"p-u": {}, "p-v": {}}, r={"cpu": 0}, u={"cloud": "two"}, v={"sec": 2})
    core = start_core(offered)
    core.admit(request("t", link("a", "b", detour=True), a=node(1, at="p"), b=node(2, avail=2)))
    core.do(Drain(["q"]))
    core.heal()
    assert (core.deployment("t").embedding.nodes["b"].working, core.condition("t")[1][0]) == (
        "v",
        "link a-b has no detour",
    )


def test_healing_prefers_an_alternative_that_can_be_met_to_a_lost_detour(start_core):
    wanted = pair("t", "p") | {"links": [], "policy": "detour(a,b) = 1 & bw(a,b) = 1 | bw(a,b) = 10"}
    core = start_core(substrate(RING))
    before = core.admit(wanted).embedding
    core.fail(before.nodes["b"].working)
    core.heal()
    assert (bool(before.links[0].detour), len(ways(core)), core.condition("t")) == (True, 1, ("active", []))


def test_an_update_adds_keeps_turns_and_drops_a_detour(start_core):
    core = started(start_core, THREE_WAYS, pair("t", "p", "q"))
    core.fail("r")
    core.update(WANTED)
    core.restore()
    assert ways(core) == ["p q", "p s q"]

    nodes = {"a": node(1, at="p"), "b": node(2, at="q")}
    core.solved.clear()
    core.update(request("t", link("b", "a", detour=True), **nodes))
    assert (ways(core), core.solved) == (["q p", "q s p"], [])
    core.update(request("t", link("a", "b", detour=True), **nodes, c=node()))
    assert ways(core) == ["p q", "p s q"], "although a cheaper one is free"

    core.update(pair("t", "p", "q"))
    core.run(1)
    assert (ways(core), sum(core.use()[1].values())) == (["p q"], 10)


def test_a_detour_stays_through_an_update_of_a_replicated_network(start_core):
    core = start_core(substrate(THREE_WAYS | {"p-u": {}}, u={"cloud": "two"}))
    wanted = request("t", link("a", "b", detour=True), a=node(1, at="p"), b=node(2, at="q", avail=2))
    core.fail("r")
    core.admit(wanted)
    core.restore()
    core.update(wanted | {"nodes": wanted["nodes"] | {"a": node(1, at="p", cpu=2)}})
    assert ways(core) == ["p q", "p s q"]


def test_an_update_that_asks_for_an_impossible_detour_changes_nothing(start_core):
    core = started(start_core, {"p-q": {}}, pair("t", "p", "q"))
    with pytest.raises(Rejected):
        core.update(WANTED)
    assert (core.events("t"), core.condition("t")[0]) == (["admitted"], "active")


MESH = ["p-q", "p-r", "r-q", "r-s", "s-q", "p-u", "u-s", "u-v", "v-q"]


@settings(max_examples=60)
@given(
    st.lists(st.sampled_from([*"rsuv", *(hop(*ends.split("-")) for ends in MESH)]), min_size=1, max_size=5),
    st.booleans(),
)
def test_after_any_failures_traffic_flows_if_a_path_is_left(tmp_path_factory, failures, is_removed):
    with closing(Core(substrate({ends: {} for ends in MESH}), tmp_path_factory.mktemp("state"))) as core:
        core.admit(WANTED)
        for count, failure in enumerate(failures, 1):
            rest = without(load_substrate(substrate({ends: {} for ends in MESH})), frozenset(failures[:count]))
            if is_removed:
                core.reload(substrate({"-".join(key): {} for key in rest.links}, p={}, q={}))
            else:
                core.fail(failure)
            core.heal()
            graph = nx.Graph(list(rest.links))
            graph.add_nodes_from("pq")
            assert core.reaches("t") == nx.has_path(graph, "p", "q") == (core.condition("t")[0] != "down")


# What the switches do by themselves


def crossed(core, source="h1", target="h2"):
    ports = {port.host.name: port for port in core.deployment("t").ports if port.side == "working"}
    return " ".join(here for here, _ in core.tables.send_at(ports[source], ports[target].host.mac).hops)


def false_alarm(core, key):
    """BFD gives up on a link just while a frame comes by. The controller sees no failure."""
    core.down.add(key)
    assert core.reaches("t")
    core.down.remove(key)


def test_a_cut_moves_a_link_to_its_detour_before_anything_else(start_core):
    core = start_core(substrate(THREE_WAYS | {"p-u": {}}, u={"cloud": "two"}))
    core.admit(request("t", link("a", "b", detour=True), a=node(1, at="p"), b=node(2, at="q", avail=2)))
    core.fail(("p", "q"))
    assert (core.events("t"), core.condition("t")[0], crossed(core)) == (["admitted", "detoured"], "degraded", "p r")
    labels = core.deployment("t").ids.labels[0, "detour", 0]
    core.slow.add("q")
    core.run(0.5, healing=True)
    assert (ways(core), core.reaches("t"), core.reaches("t", "h2", "h1")) == (["p r q", "p s q"], True, True)
    assert (core.deployment("t").ids.labels[0, "working", 0], core.network("t").phase) == (labels, "stable")


def test_a_latch_is_recorded_and_outlives_a_restart_an_update_and_a_new_switch(start_core):
    core = started(start_core, THREE_WAYS)
    false_alarm(core, ("p", "q"))
    assert (crossed(core), crossed(core, "h2", "h1")) == ("p r", "q r")
    core.report_latches()
    assert (core.events("t"), core.condition("t")[0]) == (["admitted", "detoured"], "active")
    core.held.clear()
    core.restart(substrate(THREE_WAYS))
    core.update(WANTED | {"acl": [{"action": "deny", "protocol": "udp"}]})
    core.heal()
    assert (crossed(core), crossed(core, "h2", "h1"), any(core.tables.latches.values())) == ("p r", "q r", False)


def test_a_latch_onto_a_broken_detour_is_cleared(start_core):
    core = started(start_core, RING)
    core.fail(("q", "r"))
    core.down.add(("p", "q"))
    crossed(core)
    core.down.remove(("p", "q"))
    assert crossed(core) == "p r p", "it comes back, and takes the working path"
    core.report_latches()
    assert (crossed(core), "detoured" in core.events("t")) == ("p", False)


def test_with_both_paths_broken_the_switches_and_the_controller_come_to_rest(start_core):
    core = started(start_core, RING)
    core.fail(("q", "r"), ("p", "q"))
    for _ in range(3):
        assert not core.reaches("t")
        core.report_latches()
    assert core.events("t").count("detoured") <= 1
    core.restore(("p", "q"))
    assert crossed(core) == "p"


def test_a_detour_that_crosses_the_backup_side_carries_the_traffic_but_stays_the_detour(start_core):
    core = start_core(substrate({ends: {"bw": 20} for ends in RING}, r={"cloud": "two"}))
    core.admit(request("t", link("a", "b", detour=True), a=node(1, at="p"), b=node(2, at="q", avail=2)))
    core.fail(("p", "q"))
    core.heal()
    core.restore()
    core.heal()
    assert (ways(core), crossed(core), core.condition("t")) == (["p q", "p r q"], "p r", ("active", []))


def test_where_the_detour_cannot_become_the_working_path_a_new_one_is_made_before_it_is_left(start_core):
    core = start_core(substrate(THREE_WAYS | {"p-r": {"bw": 20}}, r={"cloud": "two"}))
    core.admit(request("t", link("a", "b", detour=True), a=node(1, at="p"), b=node(2, at="q", avail=2)))
    core.fail(("p", "q"))
    core.slow.add("s")
    core.heal()
    assert (core.network("t").phase, core.reaches("t")) == ("preparing", True)
    core.slow.clear()
    core.heal()
    assert (ways(core), crossed(core), core.condition("t")) == (["p s q", "p r q"], "p s", ("active", []))


def test_a_detour_that_was_stored_without_labels_gets_them(start_core):
    core = started(start_core, RING)
    network = core.network("t")
    ids = replace(network.current.ids, labels={(0, "working", 0): network.current.ids.labels[0, "working", 0]})
    core.store.write(Write({"t": replace(network, current=network.current.but(ids=ids))}, ()))
    core.restart(substrate(RING))
    core.down.add(("p", "q"))
    assert core.reaches("t")


def test_rerouting_the_backup_side_leaves_the_detour_of_the_working_side_alone(start_core):
    links = {ends: {"bw": 10} for ends in (*RING, "p-u", "p-v", "v-u")}
    core = start_core(substrate(links, u={"cloud": "two"}))
    core.admit(request("t", link("a", "b", detour=True), a=node(1, at="p"), b=node(2, at="q", avail=2)))
    false_alarm(core, ("p", "q"))
    core.report_latches()
    core.attach("t", "h2", "backup")
    core.run(2.1)
    core.fail(("p", "u"))
    core.settle(healing=True)
    deployment = core.deployment("t")
    assert (deployment.serving, core.reaches("t"), ways(core)) == ("backup", True, ["p q", "p r q"])
    assert deployment.detoured == {("a", "b")}
