"""Updates, drains and attached hosts, over the pure core."""

import pytest

from secvne_ctl import Rejected
from secvne_ctl.access import Caller
from secvne_ctl.control.events import Attach, Drain, FailOver
from secvne_ctl.embedding import out_of_time
from secvne_ctl.model import Side
from tests.support.specs import link, node, pair, request, substrate

MESH = substrate({ends: {"bw": 30} for ends in ("p-q", "p-r", "p-s", "q-r", "q-s", "r-s")}, r={"sec": 2}, s={"sec": 3})


@pytest.fixture
def core(start_core):
    return start_core(MESH)


def places(core):
    return {str(part): switch for part, switch in core.deployment("t").embedding.places.items()}


def attach(core, host, side=Side.WORKING):
    core.attach("t", host, side)


def test_an_update_keeps_places_paths_and_ports_although_cheaper_ones_are_free(core):
    before = core.admit(pair("t", "r", "s"))
    after = core.update(request("t", link("b", "a"), link("b", "c"), a=node(1), b=node(2, 4), c=node(3)))
    assert {part: after.embedding.places[part] for part in before.embedding.places} == before.embedding.places
    assert after.embedding.links[0].working[0].switches == ("s", "r")
    assert set(before.ports) < set(after.ports)
    assert before.ids.all_labels.isdisjoint(after.ids.all_labels)
    core.restart(MESH)
    assert (core.deployment("t").embedding, core.events("t")) == (after.embedding, ["admitted", "updated"])


def test_paths_give_way_before_nodes(core):
    core.admit(pair("t", "r", "s"))
    core.update(pair("t", bw=50))
    assert list(places(core).values()) == ["r", "s"]


def test_only_the_node_that_asks_for_more_moves(core):
    core.admit(pair("t", "r", "p"))
    core.update(request("t", link("a", "b"), a=node(1), b=node(2, sec=3)))
    assert list(places(core).values()) == ["r", "s"]


def test_one_node_makes_way_if_nothing_else_fits(core):
    core.admit(request("t", a=node(1, at="s"), b=node(2, at="r")))
    core.update(request("t", a=node(1), b=node(2), c=node(3, sec=3)))
    assert (places(core)["node b (working)"], places(core)["node c (working)"]) == ("r", "s")


def test_a_network_gains_and_loses_a_backup(core):
    core.admit(pair("t", "p", "q"))
    core.update(request("t", link("a", "b"), a=node(1), b=node(2, avail=1)))
    core.do(FailOver("t"))
    assert core.update(request("t", link("a", "b", 5), a=node(1), b=node(2, avail=1))).serving == "backup"
    assert core.update(pair("t")).serving == "working"
    assert (list(places(core).values()), sum(core.use()[0].values())) == (["p", "q"], 2)


def test_a_drain_fails_over_to_a_replica_before_it_moves_the_other(core):
    first = core.admit(request("t", a=node(1, avail=1))).embedding.nodes["a"]
    core.do(Drain([first.working]))
    core.heal()
    assert (core.events("t"), core.condition("t")[0]) == (["admitted", "degraded", "failed over", "healed"], "active")
    assert places(core) == {"node a (working)": "r", "node a (backup)": first.backup}
    core.restart(MESH)
    assert core.state.drained == {first.working}


def test_a_network_that_cannot_leave_a_drained_switch_is_still_healed(core):
    core.admit(pair("t", "p", "q"))
    core.do(Drain(["p"]))
    core.fail(("p", "q"))
    core.heal()
    assert core.condition("t")[0] == "degraded"
    assert ("p", "q") not in core.deployment("t").embedding.resources


@pytest.mark.parametrize("trouble", ["failure", "drain"])
def test_an_attached_host_keeps_its_node_and_is_named_for_it(core, trouble):
    core.admit(pair("t"))
    attach(core, "h1")
    core.restart(MESH)
    home = places(core)["node a (working)"]
    core.fail(home) if trouble == "failure" else core.do(Drain([home]))
    core.heal()
    assert places(core)["node a (working)"] == home
    assert f"cannot heal: it must move attached hosts: h1 on {home}; detach them" in core.condition("t")[1][-1]

    core.do(Attach("t", "h1", Side.WORKING, attached=False))
    core.heal()
    assert core.condition("t") == ("active", [])


def test_an_update_says_which_attached_hosts_it_would_move(core):
    core.admit(pair("t", "p", "s"))
    attach(core, "h1")
    attach(core, "h2")
    with pytest.raises(Rejected, match="would move attached hosts: h1 on p;"):
        core.update(request("t", a=node(1, sec=2), b=node(2)))
    with pytest.raises(Rejected, match="without moving attached hosts: h1 on p, h2 on s;"):
        core.update(request("t", a=node(1), b=node(2), c=node(sec=3)))
    core.update(request("t", a=node(1)))
    assert core.network("t").attached == {("h1", "working")}


@pytest.mark.parametrize("change", [{"lifetime": 600}, {"acl": [{"action": "deny", "protocol": "udp"}]}])
@pytest.mark.parametrize(("cuts", "state"), [(["q", "s"], "degraded"), (["q", "s", ("p", "r")], "down")])
def test_an_update_that_changes_no_demand_needs_no_solver_and_no_healthy_network(core, change, cuts, state):
    core.admit(wanted := request("t", link("a", "b"), a=node(1, at="p"), b=node(2, at="r", avail=1)))
    core.fail(*cuts)
    core.heal()
    before, core.solved = core.deployment("t"), []
    after = core.update(wanted | change)
    core.run(1)
    assert (core.solved, core.condition("t")[0], core.network("t").phase) == ([], state, "stable")
    assert (after.embedding, after.request.to_dict().keys() >= change.keys()) == (before.embedding, True)
    assert (after.ids is before.ids) == ("lifetime" in change), "only new rules get new numbers"


def test_the_order_of_nodes_and_of_a_links_ends_is_no_demand(core):
    core.admit(pair("t", "r", "s"))
    core.solved.clear()
    core.update(request("t", link("b", "a"), b=node(2, 3, at="s"), a=node(1, at="r")))
    core.restart(MESH)
    assert (core.solved, core.reaches("t", "h3", "h1")) == ([], True)


def test_all_attempts_at_an_update_share_one_time_limit(core, monkeypatch):
    core.admit(request("t", a=node(1), b=node(2), c=node(3)))
    core.solved.clear()

    def in_vain(_, __, ___, seconds):
        core.solved.append(seconds)
        core.seconds += seconds
        raise out_of_time()

    monkeypatch.setattr(core, "solve", in_vain)
    with pytest.raises(Rejected, match="time limit"):
        core.update(request("t", a=node(1), b=node(2), c=node(3), d=node(4)))
    assert (len(core.solved), sum(core.solved)) == (5, pytest.approx(core.time_limit))


def test_the_solver_goes_round_the_tenants(core):
    for number, tenant in enumerate("aaaabc"):
        core.submit(request(f"{tenant}{number}", a=node()), Caller(tenant, admin=False))
    core.settle()
    assert [name[0] for name in core.state.oldest_first(core.state.networks)] == list("abcaaa")


def test_a_request_that_has_to_be_solved_again_lets_other_tenants_go_first(core):
    unlucky = core.submit(pair("unlucky", "p", "q"), Caller("a", admin=True))
    core.submit(request("other", a=node()), Caller("b", admin=False))
    planned = core.plan(core.jobs[0])
    core.fail(("p", "q"), settle=False)
    core.send(planned)
    assert [job.command.request.name for job in core.jobs] == ["other"]
    assert core.finish(unlucky).is_new


def test_an_update_moves_a_path_that_has_lost_its_room(core):
    core.admit(pair("t", "p", "q"))
    core.reload(MESH | {"links": [MESH["links"][0] | {"bw": 0}, *MESH["links"][1:]]})
    after = core.update(request("t", link("a", "b"), a=node(1, at="p", cpu=2), b=node(2, at="q")))
    assert ("p", "q") not in after.embedding.resources
