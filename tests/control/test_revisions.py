"""Updates, drains and attached hosts, over the pure core."""

import threading
from dataclasses import replace

import pytest

from secvne_ctl import Rejected
from secvne_ctl.access import OPERATOR
from secvne_ctl.control.turns import Turns
from secvne_ctl.model import Side
from tests.support.processes import wait_for
from tests.support.specs import link, node, pair, request, substrate

MESH = substrate({ends: {"bw": 30} for ends in ("p-q", "p-r", "p-s", "q-r", "q-s", "r-s")}, r={"sec": 2}, s={"sec": 3})


@pytest.fixture
def core(start_core):
    return start_core(MESH)


def places(core):
    return {str(part): switch for part, switch in core.deployment("t").embedding.places.items()}


def attach(core, host, side=Side.WORKING):
    core.networks.amend("t", lambda network: replace(network, attached=network.attached | {(host, side)}), OPERATOR)


def test_an_update_keeps_places_paths_and_ports_although_cheaper_ones_are_free(core):
    before = core.admit(pair("t", "r", "s")).deployment
    after = core.update(request("t", link("b", "a"), link("b", "c"), a=node(1), b=node(2, 4), c=node(3))).deployment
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
    core.networks.fail_over("t")
    assert core.update(request("t", link("a", "b", 5), a=node(1), b=node(2, avail=1))).deployment.serving == "backup"
    assert core.update(pair("t")).deployment.serving == "working"
    assert (list(places(core).values()), sum(core.networks.use()[0].values())) == (["p", "q"], 2)


def test_a_drain_fails_over_to_a_replica_before_it_moves_the_other(core):
    first = core.admit(request("t", a=node(1, avail=1))).deployment.embedding.nodes["a"]
    core.networks.drain([first.working])
    core.heal()
    assert (core.events("t"), core.condition("t")[0]) == (["admitted", "degraded", "failed over", "healed"], "active")
    assert places(core) == {"node a (working)": "r", "node a (backup)": first.backup}
    core.restart(MESH)
    assert core.networks.drained == {first.working}


def test_a_network_that_cannot_leave_a_drained_switch_is_still_healed(core):
    core.admit(pair("t", "p", "q"))
    core.networks.drain(["p"])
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
    core.fail(home) if trouble == "failure" else core.networks.drain([home])
    core.heal()
    assert places(core)["node a (working)"] == home
    assert f"cannot heal: it must move attached hosts: h1 on {home}; detach them" in core.condition("t")[1][-1]

    core.networks.amend("t", lambda network: replace(network, attached=frozenset()), OPERATOR)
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
    assert core.update(request("t", a=node(1))).attached == {("h1", "working")}


def test_the_solver_goes_round_the_tenants():
    turns, order, threads = Turns(), [], []

    def solve(tenant):
        with turns.of(tenant):
            order.append(tenant)

    with turns.of("a"):
        for number, tenant in enumerate("aaabc", 2):
            threads.append(threading.Thread(target=solve, args=(tenant,)))
            threads[-1].start()
            wait_for(lambda number=number: sum(map(len, list(turns._queues.values()))) == number)
    for thread in threads:
        thread.join()
    assert "".join(order) == "bcaaa"
