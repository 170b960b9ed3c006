"""Demands for clouds, trust and delay, through updates and edits of the substrate."""

import copy

import pytest

from secvne_ctl import load_substrate
from secvne_ctl.control import conditions
from tests.support.specs import link, node, pair, request, substrate

# From p to q: over r, which is the cheaper, or over s.
OFFERED = substrate(
    {"p-r": {"delay": 5}, "r-q": {"delay": 5}, "p-s": {"delay": 2, "weight": 2}, "s-q": {"delay": 2}},
    clouds={"one": {"trust": 5}, "two": {"trust": 2}, "three": {"trust": 2}},
    r={"cloud": "two"},
)


@pytest.fixture
def core(start_core):
    return start_core(OFFERED)


def way(core):
    [path] = core.deployment("t").embedding.links[0].working
    return " ".join(path.switches)


def edited(*changes):
    offered = copy.deepcopy(OFFERED)
    for section, key, fields in changes:
        offered[section][key].update(fields)
    return offered


@pytest.mark.parametrize(
    ("demand", "after"),
    [
        ({"trust": 5}, "p s q"),
        ({"clouds": ["one"]}, "p s q"),
        ({"max_delay": 9}, "p s q"),
        ({"max_delay": 10, "trust": 2, "clouds": ["one", "two"]}, "p r q"),
    ],
)
def test_an_update_moves_a_path_only_if_it_misses_the_tighter_demand(core, demand, after):
    core.admit(pair("t", "p", "q"))
    core.update(pair("t", "p", "q", **demand))
    assert (way(core), core.reaches("t")) == (after, True)
    core.update(pair("t", "p", "q"))
    assert way(core) == after


def test_the_order_of_clouds_is_no_demand(core):
    core.admit(request("t", link("a", "b", clouds=["one", "two"]), a=node(clouds=["one", "two"]), b=node()))
    core.solved.clear()
    core.update(request("t", link("a", "b", clouds=["two", "one"]), a=node(clouds=["two", "one"]), b=node()))
    assert (core.solved, core.events("t")) == ([], ["admitted", "updated"])


@pytest.mark.parametrize(("of_node", "of_link"), [({"clouds": "one"}, {}), ({}, {"clouds": "one"}), ({}, {"trust": 5})])
def test_an_update_moves_only_the_node_that_is_in_the_wrong_cloud(core, of_node, of_link):
    core.admit(pair("t", "p", "r"))
    after = core.update(request("t", link("a", "b", **of_link), a=node(1), b=node(2, **of_node)))
    assert [at.working for at in after.embedding.nodes.values()] == ["p", "s"]


@pytest.mark.parametrize(
    ("demand", "change", "state", "cause"),
    [
        ({"trust": 2}, ("clouds", "two", {"trust": 1}), "down", "switch r now has trust 1, which link a-b does not"),
        ({"clouds": ["one", "two"]}, ("nodes", "r", {"cloud": "three"}), "down", "switch r is now in cloud three, wh"),
        ({"max_delay": 10}, ("links", 0, {"delay": 6}), "degraded", "link a-b (working) now takes 11 ms, and its max"),
    ],
)
def test_a_reload_that_breaks_a_links_demand_is_foretold_and_healed(core, demand, change, state, cause):
    core.admit(pair("t", "p", "q", **demand))
    [foretold] = conditions.misfits_on(core.state, load_substrate(edited(change)))["t"]
    core.reload(edited(change))
    assert (core.condition("t"), foretold.startswith(cause)) == ((state, [foretold]), True)
    assert core.reaches("t") == any(core.held["r"].values()) == (state != "down"), "only a slow path keeps its rules"
    core.heal()
    assert (way(core), core.condition("t"), core.reaches("t")) == ("p s q", ("active", []), True)


@pytest.mark.parametrize(
    ("of_node", "of_link"), [({"clouds": ["one", "two"]}, {}), ({}, {"clouds": ["one", "two"]})], ids=["node", "link"]
)
def test_a_node_leaves_a_cloud_that_it_or_its_link_does_not_accept(core, of_node, of_link):
    core.admit(request("t", link("a", "b", **of_link), a=node(1, at="p"), b=node(2, **of_node)))
    assert way(core) == "p r"
    core.reload(edited(("nodes", "r", {"cloud": "three"})))
    assert (core.condition("t")[0], core.reaches("t")) == ("down", False)
    core.heal()
    assert (way(core), core.condition("t")) == ("p s", ("active", []))


def test_a_detour_in_a_cloud_that_lost_its_trust_stops_no_traffic(core):
    core.admit(pair("t", "p", "q", trust=2, detour=True))
    core.reload(edited(("clouds", "two", {"trust": 1})))
    core.heal()
    assert (way(core), core.condition("t")[0], core.reaches("t")) == ("p s q", "degraded", True)


def test_a_path_that_stays_too_slow_runs_on_and_is_still_healed_when_it_is_cut(core):
    core.admit(pair("t", "p", "q", max_delay=10))
    core.reload(edited(("links", 0, {"delay": 20}), ("links", 2, {"delay": 20})))
    core.heal()
    assert (way(core), core.condition("t")[0], core.reaches("t")) == ("p r q", "degraded", True)
    core.fail("r")
    core.heal()
    assert (way(core), core.condition("t")[0], core.reaches("t")) == ("p s q", "degraded", True)
    core.reload(OFFERED)
    assert core.condition("t") == ("active", [])


def test_healing_never_makes_a_link_too_slow(core):
    core.admit(pair("t", "p", "q", max_delay=9))
    core.fail("s")
    core.heal()
    assert (way(core), core.condition("t")[0]) == ("p s q", "down")


def test_followers_hear_of_every_network_when_the_substrate_gains_delays(start_core):
    core = start_core(substrate({"p-q": {}, "q-r": {}}))
    core.admit(pair("t", "p", "q"))
    cursor = core.state.journal.cursor
    core.reload(substrate({"p-q": {}, "q-r": {"delay": 1}}))
    assert any("t" in note.changed for note in core.state.journal.since(cursor))


@pytest.mark.parametrize(
    "edit", [{"p-u": {"delay": 9}}, {"p-r": {"sec": 0.5}}, {"p-r": None}], ids=["slow", "unfit", "gone"]
)
def test_rules_that_wait_to_be_replaced_are_healed_despite_a_slow_path_or_a_lost_detour(start_core, edit):
    links = {ends: {} for ends in ("p-q", "p-r", "r-q", "p-u", "u-v", "u-w", "w-v", "p-z")}
    core = start_core(substrate(links))
    nodes = {name: node(number, at=at) for number, (name, at) in enumerate(zip("abcd", "pquv", strict=True), 1)}
    wanted = request("t", link("a", "b", sec=1, detour=True), link("a", "c", max_delay=5), link("c", "d"), **nodes)
    core.admit(wanted)
    core.slow.add("z")
    core.update(wanted | {"links": [link("a", "b")], "nodes": nodes | {"e": node(5, at="z")}})
    core.reload(substrate({ends: fields for ends, fields in (links | edit).items() if fields is not None}))
    core.fail(("u", "v"))
    core.heal()
    assert (core.network("t").phase, core.reaches("t", "h1", "h4")) == ("preparing", True)
