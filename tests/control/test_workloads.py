"""Real workloads: a fault on the way never takes their clients to another process, and a missing host is named."""

from contextlib import closing

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from secvne_ctl.control import hosts
from secvne_ctl.control.events import Attach, Drain, FailOver
from secvne_ctl.model import Side, hop, violations
from tests.support.core import Core
from tests.support.specs import link, node, pair, request, substrate

CLOUDS = {"q": {"cloud": "two"}, "r": {"cloud": "three"}}
# Any other way from p to q crosses the backup side, and no link has room for both sides at once.
TRIANGLE = substrate({"p-q": {}, "p-r": {}, "q-r": {}}, **CLOUDS)
ROOMY = substrate({"p-q": {}, "p-r": {}, "q-r": {}, "p-s": {"weight": 2}, "s-q": {}}, **CLOUDS, s={"cpu": 0})
SHOP = request("t", link("a", "b"), a=node(1, at="p"), b=node(2, at="q", avail=2))
GONE = "host h2 is missing: its port on q is gone"


@pytest.fixture
def shop(start_core):
    def shop(*sides, offered=TRIANGLE, **options):
        """With the client attached, and the database on these sides."""
        core = start_core(offered)
        core.admit(SHOP)
        core.attach("t", "h1")
        for side in sides:
            core.attach("t", "h2", side, **options)
        assert core.condition("t") == ("active", [])
        return core

    return shop


def serving(core):
    return core.deployment("t").serving


def way(core):
    return " ".join(core.deployment("t").embedding.links[0].working[0].switches)


def since_attaching(core):
    return [event for event in core.events("t") if event not in ("admitted", "attached")]


@pytest.mark.parametrize("sides", [["working"], ["working", "backup"]])
def test_a_cut_link_is_rerouted_to_the_same_process(shop, sides):
    core = shop(*sides, offered=ROOMY)
    core.fail(("p", "q"))
    core.settle(healing=True)
    assert (way(core), core.reaches("t"), core.condition("t"), core.solved[1:]) == ("p s q", True, ("active", []), [])
    assert since_attaching(core) == ["down", "healed"]


@pytest.mark.parametrize("sides", [["working"], ["working", "backup"]])
def test_the_only_path_may_cross_the_backup_side_until_they_can_part_again(shop, sides):
    core = shop(*sides)
    core.fail(("p", "q"))
    core.heal()
    state, problems = core.condition("t")
    assert (way(core), core.reaches("t"), state) == ("p r q", True, "degraded")
    assert ("working and backup share the link p-r" in problems, core.use()[1]["p", "r"]) == (True, 10)

    core.restart(TRIANGLE)
    core.restore()
    core.heal()
    deployment = core.deployment("t")
    assert (way(core), core.condition("t"), "failed over" in core.events("t")) == ("p q", ("active", []), False)
    assert violations(core.state.substrate, deployment.request, deployment.embedding) == []


def test_hosts_that_are_plugged_into_one_side_keep_it_although_nobody_has_attached_them(start_core):
    core = start_core(TRIANGLE)
    core.admit(SHOP)
    core.plug("t", "h2")
    core.fail(("p", "q"))
    core.heal()
    assert (serving(core), way(core)) == ("working", "p r q")
    core.do(Drain(["q"]))
    core.heal()
    assert serving(core) == "working"


def test_hosts_that_are_plugged_into_both_sides_fail_over_at_once(start_core):
    core = start_core(TRIANGLE)
    core.admit(SHOP)
    for side in Side:
        core.plug("t", "h2", side)
    core.fail(("p", "q"))
    assert (serving(core), core.reaches("t")) == ("backup", True)


def test_with_no_path_left_a_replica_that_is_ready_takes_over_without_waiting_for_the_solver(shop):
    core = shop("working", "backup")
    core.fail(("p", "q"), ("q", "r"))
    assert serving(core) == "working"
    core.settle(healing=True)
    assert (serving(core), core.solved[1:], core.condition("t")[0]) == ("backup", [], "degraded")


def test_where_only_room_is_lacking_the_replica_takes_over_once_the_solver_agrees(shop):
    core = shop("working", "backup")
    core.admit(pair("in-the-way", "q", "r"))
    core.fail(("p", "q"))
    core.settle(healing=True)
    assert serving(core) == "working"
    core.heal()
    assert serving(core) == "backup"


@pytest.mark.parametrize("broken", [["q"], [("p", "q"), ("q", "r")]])
def test_a_side_that_is_not_ready_takes_over_only_when_it_is(shop, broken):
    core = shop("working")
    core.fail(*broken)
    core.heal()
    assert (serving(core), core.condition("t")[0], hosts.unready(core.network("t"), Side.BACKUP)) == (
        "working",
        "down",
        ["h2"],
    )
    core.attach("t", "h2", "backup")
    assert (serving(core), core.condition("t")[0]) == ("backup", "degraded")


def test_attaching_again_keeps_the_grace_period_and_detaching_ends_it(shop):
    core = shop("working", grace=30)
    core.attach("t", "h2")
    assert core.network("t").grace(("h2", Side.WORKING)) == 30
    core.do(Attach("t", "h2", Side.WORKING, attached=False))
    assert core.network("t").graces == {}


def test_the_replica_of_a_host_that_is_detached_takes_over(shop):
    core = shop("working", "backup")
    core.plug("t", "h2", carrier=None)
    core.do(Attach("t", "h2", Side.WORKING, attached=False))
    core.run(2.1)
    assert since_attaching(core) == ["down", "detached", "failed over", "recovered"]


def test_a_path_to_a_switch_that_turns_out_dead_is_not_called_healed(shop):
    core = shop("working", "backup")
    core.slow.add("q")
    core.fail(("p", "q"))
    core.settle(healing=True)
    core.fail("q")
    assert since_attaching(core) == ["down", "failed over"]


def test_a_dead_switch_gets_no_grace(shop):
    core = shop("working", "backup", grace=60)
    core.fail("q")
    assert serving(core) == "backup"


def test_a_controller_that_starts_waits_for_the_switches_that_may_offer_a_path(shop):
    core = shop("working", "backup", offered=ROOMY)
    core.admit(pair("in-the-way", "q", "r"))
    core.down.add(("p", "q"))
    core.away.add("s")
    core.restart(ROOMY)
    core.run(5, healing=True)
    core.regain_contact()
    core.heal()
    assert (serving(core), way(core)) == ("working", "p s q")


@pytest.mark.parametrize(("carrier", "cause"), [(None, GONE), (False, "host h2 is missing: its port on q is down")])
def test_a_missing_host_is_named_at_once_and_nothing_moves_for_it(shop, carrier, cause):
    core = shop("working")
    core.plug("t", "h2", carrier=carrier)
    assert (core.condition("t"), list(hosts.missing(core.network("t")))) == (("down", [cause]), ["h2"])
    core.run(5, healing=True)
    core.plug("t", "h2")
    assert (core.condition("t"), since_attaching(core), core.solved[1:]) == (("active", []), ["down", "recovered"], [])


@pytest.mark.parametrize(("grace", "seconds"), [(None, 2), (0, 0), (30, 30)])
def test_a_replica_takes_over_after_the_grace_period_and_keeps_serving(shop, grace, seconds):
    core = shop("working", "backup", grace=grace)
    core.restart(TRIANGLE)
    core.plug("t", "h2", carrier=None)
    if seconds:
        core.run(seconds - 0.2)
        assert (serving(core), core.condition("t")) == ("working", ("down", [GONE]))
        core.run(0.3)
    assert (serving(core), core.condition("t")) == ("backup", ("degraded", [GONE]))
    core.plug("t", "h2")
    core.run(40)
    assert (serving(core), core.condition("t")) == ("backup", ("active", []))


def test_a_workload_that_restarts_in_time_keeps_its_side_each_time(shop):
    core = shop("working", "backup")
    for _ in range(3):
        core.plug("t", "h2", carrier=False)
        core.run(1.5)
        core.plug("t", "h2")
    core.run(3)
    assert "failed over" not in core.events("t")


def test_a_host_that_went_while_no_controller_ran_is_missed(shop):
    core = shop("working")
    core.carriers = {port: True for port in core.carriers if port[0] != "q"}
    core.restart(TRIANGLE)
    assert core.condition("t") == ("pending", ["host h2 is missing: its port on q is not plugged in"])
    core.run(2.1)
    assert core.condition("t")[0] == "down"


def test_a_host_that_is_detached_is_not_missed(shop):
    core = shop("working")
    core.do(Attach("t", "h2", Side.WORKING, attached=False))
    core.plug("t", "h2", carrier=None)
    core.run(3)
    assert (core.condition("t"), since_attaching(core)) == (("active", []), ["detached"])


def test_a_side_that_was_chosen_stands_through_a_restart_until_something_changes(shop):
    core = shop("working")
    core.do(FailOver("t"))
    core.run(3, healing=True)
    core.restart(TRIANGLE)
    core.run(3, healing=True)
    assert (serving(core), core.condition("t")) == (
        "backup",
        ("down", ["host h2 is missing: its port on r is not plugged in"]),
    )
    core.attach("t", "h2", "backup")
    assert core.condition("t") == ("active", [])
    core.plug("t", "h2", "backup", carrier=False)
    core.run(2.1)
    assert serving(core) == "working"


def test_a_network_that_an_earlier_release_left_on_its_empty_side_returns(start_core):
    core = start_core(TRIANGLE)
    core.admit(SHOP)
    core.do(FailOver("t"))
    core.attach("t", "h2")
    core.run(2.1)
    assert (serving(core), core.condition("t")) == ("working", ("active", []))


def test_sides_that_each_lack_a_host_do_not_take_turns(start_core):
    core = start_core(TRIANGLE)
    core.admit(request("t", link("a", "b"), a=node(1, at="p"), b=node(2, 3, at="q", avail=2)))
    core.attach("t", "h2", "working")
    core.attach("t", "h3", "backup")
    core.run(10, healing=True)
    assert (since_attaching(core), list(hosts.missing(core.network("t")))) == (["down"], ["h3"])


def test_a_host_that_follows_its_node_is_awaited(start_core):
    core = start_core(TRIANGLE)
    place = core.admit(pair("t", "p")).embedding.nodes["b"].working
    core.plug("t", "h2")
    core.fail(place)
    core.run(0.5, healing=True)
    assert core.condition("t")[0] == "pending"
    core.plug("t", "h2")
    assert (core.condition("t"), since_attaching(core)) == (("active", []), ["down", "healed"])


MESH = {ends: {} for ends in ("p-q", "p-r", "q-r", "p-s", "s-r", "s-u", "u-q", "r-u")}


@settings(max_examples=30)
@given(
    st.lists(st.tuples(st.sampled_from([*"su", *(hop(*ends.split("-")) for ends in MESH)]), st.booleans()), max_size=7),
    st.sampled_from(["link", "node", "cloud"]),
    st.booleans(),
)
def test_clients_keep_their_process_while_any_path_to_it_exists(tmp_path_factory, changes, disjoint, detour):
    offered = substrate({ends: {"bw": 20} for ends in MESH}, **CLOUDS, s={"cpu": 0}, u={"cpu": 0})
    with closing(Core(offered, tmp_path_factory.mktemp("state"))) as core:
        core.admit(SHOP | {"disjoint": disjoint, "links": [link("a", "b", detour=detour)]})
        for side in Side:
            core.attach("t", "h2", side)
        for resource, heals in changes:
            core.restore(resource) if resource in core.down else core.fail(resource)
            core.heal() if heals else core.settle(healing=True)
            left = nx.Graph(key for key in core.state.substrate.links if core.down.isdisjoint((key, *key)))
            if not ({"p", "q"} <= set(left) and nx.has_path(left, "p", "q")):
                return
            core.run(0.1, healing=True)
            assert (serving(core), core.reaches("t")) == ("working", True)
