import copy

import pytest
import yaml

from secvne_ctl.access import Caller, Quota
from secvne_ctl.control import conditions
from secvne_ctl.control.events import Drain
from tests.support.processes import ROOT
from tests.support.specs import link, node, pair, request, substrate

CLOUDS = yaml.safe_load((ROOT / "topologies/three-clouds.yaml").read_text())
SHOP = yaml.safe_load((ROOT / "policies/shop.yaml").read_text())
SQUARE = substrate({"p-q": {"sec": 5}, "p-r": {"sec": 5}, "r-q": {"sec": 5}, "p-s": {}, "s-q": {}})


def ways(core, name, side="working"):
    return [" ".join(path.switches) for path in core.deployment(name).embedding.links[0].on(side)]


def edited(offered, change):
    change(offered := copy.deepcopy(offered))
    return offered


def test_the_lost_side_is_embedded_again_and_the_serving_side_keeps_its_paths_and_labels(start_core):
    core = start_core(CLOUDS)
    before = core.admit(request("t", link("a", "b"), a=node(1, avail=2), b=node(2, avail=2)))
    core.fail(before.embedding.nodes["b"].working)
    core.heal()
    after = core.deployment("t")
    assert (after.serving, core.condition("t")) == ("backup", ("active", []))
    assert after.embedding.links[0].backup == before.embedding.links[0].backup
    assert after.ids.labels[0, "backup", 0] == before.ids.labels[0, "backup", 0]
    assert before.ids.all_labels.isdisjoint(after.ids.labels[0, "working", 0].items())
    assert after.embedding.nodes["a"] == before.embedding.nodes["a"]
    assert core.events("t") == ["admitted", "failed over", "healed"]


def test_an_unprotected_link_is_rerouted_but_never_below_its_level(start_core):
    core = start_core(SQUARE)
    core.admit(pair("t", "p", "q", sec=5))
    core.fail(("p", "q"))
    core.heal()
    assert (ways(core, "t"), core.condition("t")[0]) == (["p r q"], "active")

    core.fail(("p", "r"))
    core.heal()
    core.heal()
    state, problems = core.condition("t")
    assert (state, problems[0]) == ("down", "link p-r is down (no carrier)")
    assert problems[1].startswith("cannot heal: ")
    assert core.events("t") == ["admitted", "down", "healed", "down", "not healed"]


def test_a_network_that_did_not_fit_is_healed_when_capacity_returns(start_core):
    core = start_core(substrate({"p-q": {}, "p-r": {}, "r-q": {}}))
    core.admit(pair("t", "p", "q"))
    core.admit(pair("in-the-way", "p", "r"))
    core.fail(("p", "q"))
    core.heal()
    assert core.condition("t")[0] == "down"
    core.delete("in-the-way")
    core.heal()
    assert (ways(core, "t"), core.condition("t")) == (["p r q"], ("active", []))


@pytest.mark.parametrize("isolated", [False, True])
def test_a_node_leaves_a_dead_or_isolated_switch_unless_it_is_pinned(start_core, isolated):
    core = start_core(substrate({"p-q": {}, "p-r": {}, "q-r": {}}, r={"sec": 2}))
    core.admit(pair("free", "p", bw=1))
    core.admit(pair("pinned", "p", "q", bw=1))
    core.fail(*([("p", "q"), ("q", "r")] if isolated else ["q"]))
    core.heal()
    assert (ways(core, "free"), core.condition("free")[0]) == (["p r"], "active")
    assert (ways(core, "pinned"), core.condition("pinned")[0]) == (["p q"], "down")


def test_a_node_on_a_live_switch_is_not_moved_for_the_sake_of_a_link(start_core):
    core = start_core(substrate({"p-q": {"sec": 5}, "p-r": {}, "q-r": {"sec": 5}}, r={"sec": 2}))
    places = core.admit(pair("t", sec=5)).embedding.nodes
    core.fail(("p", "q"))
    core.heal()
    assert (core.deployment("t").embedding.nodes, core.condition("t")[0]) == (places, "down")


def test_healing_never_gives_up_the_disjointness_asked_for(start_core):
    core = start_core(substrate({"p-q": {}, "p-r": {"bw": 20}, "r-q": {}}))
    core.admit(request("t", link("a", "b"), a=node(1, at="p"), b=node(2, at="q", avail=1)))
    core.fail(("p", "q"))
    core.heal()
    assert (ways(core, "t"), core.condition("t")[0]) == (["p q"], "degraded")


def test_where_two_sides_no_longer_fit_one_is_brought_back(start_core):
    core = start_core(CLOUDS)
    assert core.admit(SHOP).embedding.nodes["front"].working.startswith("tru")
    core.fail("tru1", "tru2", "tru3")
    assert core.condition("shop")[0] == "down"
    core.heal()
    deployment = core.deployment("shop")
    assert (core.condition("shop")[0], deployment.embedding.nodes["store"].on(deployment.serving)) == (
        "degraded",
        "pri1",
    )
    core.restore()
    assert core.condition("shop") == ("active", [])


@pytest.mark.parametrize(
    ("change", "state", "cause"),
    [
        (lambda s: s["links"].pop(0), "down", "link p-q has left the substrate"),
        (lambda s: s["links"][0].update(sec=1.2), "down", "link p-q now has sec 1.2, which link a-b does not accept"),
        (lambda s: s["links"][0].update(bw=0), "degraded", "link p-q no longer has room for it"),
    ],
)
def test_a_network_that_an_edited_substrate_no_longer_fits_is_kept_and_healed(start_core, change, state, cause):
    core = start_core(SQUARE)
    core.admit(pair("t", "p", "q", sec=5))
    core.restart(edited(SQUARE, change))
    assert core.condition("t") == (state, [cause])
    assert bool(core.tables.rules["p"].groups) == (state != "down"), "what is not secure carries nothing"
    core.heal()
    assert (ways(core, "t"), core.condition("t")) == (["p r q"], ("active", []))


def test_a_network_whose_switch_has_left_waits_for_it(start_core):
    core = start_core(SQUARE)
    before = core.admit(pair("t", "p", "s")).embedding
    core.restart(substrate({"p-q": {}}))
    core.heal()
    assert core.condition("t")[1][-1] == "cannot heal: node b: pinned to s, which is not in the substrate"
    core.restart(SQUARE)
    assert (core.deployment("t").embedding, core.condition("t")) == (before, ("active", []))


def test_on_a_switch_that_has_shrunk_the_older_networks_stay(start_core):
    core = start_core(offered := substrate({"p-q": {}}, q={"sec": 2}))
    for name in "cab":
        core.admit(request(name, a=node(cpu=3)))
    core.restart(edited(offered, lambda s: s["nodes"]["p"].update(cpu=7)))
    assert [core.condition(name)[0] for name in "cab"] == ["active", "active", "degraded"]
    core.heal()
    assert core.use()[0] == {"p": 6, "q": 3}


def test_when_a_switch_changes_its_cloud_the_idle_side_gives_way(start_core):
    offered = substrate({"p-q": {}, "p-r": {}}, q={"cloud": "two"}, r={"cloud": "three", "sec": 2})
    core = start_core(offered)
    core.admit(request("t", a=node(at="p", avail=2)))
    core.restart(edited(offered, lambda s: s["nodes"]["q"].update(cloud="one")))
    assert core.condition("t")[0] == "degraded"
    core.heal()
    assert (core.deployment("t").embedding.nodes["a"].switches, core.condition("t")[0]) == (("p", "r"), "active")


@pytest.mark.parametrize(("lost", "serving"), [("p", "backup"), ("q", "working")])
def test_healing_may_choose_another_alternative_and_never_leaves_the_policy(start_core, lost, serving):
    offered = substrate(
        {"p-q": {}, "q-r": {}, "r-s": {}, "p-s": {}}, r={"cloud": "two", "sec": 5}, s={"cloud": "three", "sec": 2}
    )
    core = start_core(offered)
    wanted = {"name": "t", "policy": "cpu(a) = 1 & avail(a) = 1 | cpu(a) = 2 & sec(a) = 5 & avail(a) = 0"}
    places = core.admit(wanted).embedding.nodes["a"].switches
    core.fail(places["pq".index(lost)])
    core.heal()
    assert (core.deployment("t").serving, core.condition("t")[0]) == (serving, "degraded"), "what serves stays"

    core.fail("p", "q")
    core.heal()
    core.restart(offered)
    deployment = core.deployment("t")
    assert (deployment.embedding.nodes["a"].switches, deployment.serving) == (("r",), "working")
    assert (core.condition("t")[0], core.use()[0]) == ("active", {"p": 0, "q": 0, "r": 2, "s": 0})
    assert core.admit(wanted) is deployment


@pytest.mark.parametrize(("quota", "cpu", "state"), [(9, 5, "active"), (4, 3, "active"), (2, 1, "down")])
def test_healing_takes_no_alternative_beyond_the_tenants_quota(start_core, quota, cpu, state):
    core = start_core(substrate({"p-q": {}, "q-r": {}, "p-r": {}}, q={"sec": 2}, r={"sec": 9}))
    core.quotas["acme"] = Quota(cpu=quota)
    policy = "cpu(a) = 1 & sec(a) = 1 | cpu(a) = 5 & sec(a) = 2 | cpu(a) = 3 & sec(a) = 9"
    core.admit({"name": "t", "policy": policy}, Caller("acme", admin=False, quota=core.quotas["acme"]))
    core.fail("p")
    core.heal()
    found, problems = core.condition("t")
    assert (core.deployment("t").request.size[0], found) == (cpu, state)
    assert state == "active" or "over its tenant's quota: your quota is 2 CPU" in problems[-1]


def test_a_failure_looks_at_no_network_that_it_does_not_hit(start_core, monkeypatch):
    core = start_core(SQUARE)
    for number in range(5):
        core.admit(pair(f"spared{number}", "p", "s", bw=1))
    core.admit(pair("hit", "p", "q", sec=5))
    seen, damage = set(), conditions.damage
    monkeypatch.setattr(conditions, "damage", lambda *given: seen.add(given[1].name) or damage(*given))
    core.fail(("p", "q"))
    core.heal()
    assert (seen, core.events("hit")) == ({"hit"}, ["admitted", "down", "healed"])


def test_a_network_that_is_down_is_healed_before_those_that_only_lack_a_backup(start_core):
    core = start_core(CLOUDS)
    core.admit(request("older", link("a", "b"), a=node(at="pub1", avail=2), b=node(at="pub2", avail=2)))
    core.admit(pair("newer", "pub1", "pub2"))
    core.fail(("pub1", "pub2"))
    core.heal()
    assert [line.split(":")[0] for line in core.log if ": healed" in line] == ["network newer", "network older"]


def test_a_longer_path_is_no_reason_to_leave_a_network_at_its_quota_down(start_core):
    core = start_core(substrate({"p-q": {}, "p-r": {}, "r-q": {}}))
    wanted = pair("t", "p", "q", bw=1) | {
        "policy": "cpu(c) = 1 & avail(c) = 0 & sec(c) >= 1 | cpu(c) = 1 & sec(c) >= 9"
    }
    core.quotas["acme"] = Quota(rules=core.admit(wanted, Caller("acme", admin=True)).rule_count)
    core.fail(("p", "q"))
    core.heal()
    assert core.reaches("t")


def test_a_network_that_no_switch_has_heard_of_moves_at_once(start_core):
    core = start_core(SQUARE)
    core.lose_contact(*SQUARE["nodes"])
    [place] = core.admit(request("t", a=node(1))).switches
    core.do(Drain([place]))
    core.heal()
    assert (core.network("t").phase, core.use()[0][place]) == ("stable", 0)
