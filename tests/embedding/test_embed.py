import copy
import json
import math
import sys
from dataclasses import replace

import pytest
from hypothesis import given, settings

from secvne_ctl import Rejected, SolverError, embed, load_request, load_substrate
from secvne_ctl.embedding import exact
from secvne_ctl.model import Placement, priced
from tests.support import strategies
from tests.support.brute_force import cheapest_by_trying_everything, objective
from tests.support.processes import ROOT, run
from tests.support.specs import hard, link, node, pair, request, substrate

PAPER_25 = ROOT / "topologies/paper-25.yaml"


def solve(offered, wanted, **options):
    return embed(load_substrate(offered), load_request(wanted), **options)


def paths(embedding, side="working"):
    return {" ".join(path["path"]): path["bw"] for path in embedding.to_dict()["links"][0][side]}


@settings(max_examples=120)
@given(strategies.substrates(), strategies.requests(nodes=(2, 2)))
def test_two_nodes_go_where_brute_force_puts_them(offered, wanted):
    offered, wanted = load_substrate(offered), load_request(wanted | {"split": False})
    assert objective(offered, wanted) == pytest.approx(cheapest_by_trying_everything(offered, wanted))


@settings(max_examples=40)
@given(strategies.substrates(switches=(4, 4)), strategies.requests(nodes=(3, 3)))
def test_three_nodes_go_where_brute_force_puts_them(offered, wanted):
    offered, wanted = load_substrate(offered), load_request(wanted | {"split": False})
    assert objective(offered, wanted) == pytest.approx(cheapest_by_trying_everything(offered, wanted))


@given(strategies.substrates(switches=(3, 5)), strategies.requests())
def test_leave_to_split_never_costs_more(offered, wanted):
    offered, wanted = load_substrate(offered), load_request(wanted)
    assert objective(offered, replace(wanted, split=True)) <= objective(offered, replace(wanted, split=False)) + 1e-6


def test_flow_splits_where_no_one_path_is_wide_enough():
    offered = substrate({"p-q": {"bw": 0.7}, "p-r": {"bw": 0.4}, "r-q": {"bw": 0.4}})
    assert paths(solve(offered, pair("r", "p", "q", bw=1))) == {"p q": 0.7, "p r q": 0.3}
    with pytest.raises(Rejected):
        solve(offered, pair("r", "p", "q", bw=1) | {"split": False})


@pytest.mark.parametrize("scale", [1e-6, 1e-3, 1e3, 1e8])
def test_flow_splits_alike_at_any_magnitude(scale):
    offered = substrate({"p-q": {"bw": 7 * scale}, "p-r": {"bw": 4 * scale}, "r-q": {"bw": 4 * scale}})
    offered["objective"] = {"bandwidth": min(1 / scale, 1e6)}
    assert paths(solve(offered, pair("r", "p", "q", bw=scale))) == pytest.approx({"p q": scale})
    assert paths(solve(offered, pair("r", "p", "q", bw=10 * scale))) == pytest.approx(
        {"p q": 7 * scale, "p r q": 3 * scale}
    )


def test_a_best_effort_link_crosses_full_links_and_pays_for_hops():
    embedding = solve(substrate({"p-q": {"bw": 0}, "q-r": {"bw": 0}}), pair("r", "r", "p", bw=0))
    assert (paths(embedding), embedding.objective, embedding.cost) == ({"r q p": 0}, 4, 2)


def test_the_weights_decide_between_a_short_path_and_a_cheap_one():
    offered = substrate({"p-q": {"weight": 3}, "p-r": {}, "r-q": {}})
    assert paths(solve(offered, pair("r", "p", "q"))) == {"p r q": 10}
    assert paths(solve(offered | {"objective": {"hops": 20}}, pair("r", "p", "q"))) == {"p q": 10}


def test_backup_path_avoids_the_working_switch():
    offered = substrate(
        {"a-w": {}, "a-x": {}, "x-w": {}, "w-b": {}, "x-y": {"weight": 9}, "y-b": {}}, b={"cloud": "two"}
    )
    wanted = request("r", link("a", "b"), a=node(at="a"), b=node(at="w", avail=2))
    [through] = paths(solve(offered, wanted | {"disjoint": "link"}), "backup")
    assert "w" in through
    assert paths(solve(offered, wanted), "backup") == {"a x y b": 10}


def test_a_model_on_which_presolve_could_loop_is_solved():
    offered = substrate({"p-q": {"bw": 0}, "q-r": {"sec": 5}})
    # In a process of its own, since nothing interrupts that loop.
    script = f"from secvne_ctl import *; print(embed(load_substrate({offered}), load_request({pair('r')})).objective)"
    assert run(sys.executable, "-c", script).stdout == "53.0\n"


def test_a_model_that_presolve_gets_wrong_is_solved(capfd):
    links = {"s0-s2": (20, 5), "s0-s3": (0, 1), "s1-s2": (0, 1.2), "s1-s3": (30, 1.2), "s1-s4": (0, 1)}
    links |= {"s2-s3": (7, 1), "s2-s4": (30, 1.2), "s3-s4": (20, 1)}
    offered = substrate({ends: {"bw": bw, "sec": sec} for ends, (bw, sec) in links.items()})
    offered["clouds"] = {cloud: {"trust": 1.2} for cloud in "xyz"}
    offered["nodes"] = {
        f"s{number}": {"cloud": cloud, "cpu": 3 if number == 1 else 10, "sec": 5 if number == 2 else 1}
        for number, cloud in enumerate("zzxxy")
    }
    nodes = {"v0": node(cpu=0, avail=2), "v1": node(cpu=5, avail=1), "v2": node(cpu=5)}
    offered, wanted = load_substrate(offered), load_request(request("r", link("v1", "v2"), split=False, **nodes))
    assert objective(offered, wanted) == pytest.approx(cheapest_by_trying_everything(offered, wanted))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("wanted", "reason"),
    [
        (request("r", a=node(sec=9, trust=2)), "node a: no switch has sec >= 9 and trust >= 2"),
        (request("r", a=node(cpu=20, sec=1)), "node a: no switch with sec >= 1 has 20 CPU left (the most is 10)"),
        (request("r", a=node(at="nowhere")), "node a: pinned to nowhere, which is not in the substrate"),
        (request("r", a=node(at="p", cpu=11)), "node a: pinned to p, which has only 10 CPU left"),
        (request("r", a=node(at="p", sec=2)), "node a: pinned to p, which lacks sec >= 2"),
        (pair("r", sec=2), "link a-b: no substrate link with sec >= 2 has room for 10 Mbit/s"),
        (request("r", a=node(avail=2)), "what is left of the substrate cannot meet all the demands together"),
        (
            request("r", a=node(), b=node(), c=node()),
            "what is left of the substrate cannot meet all the demands together",
        ),
    ],
)
def test_a_refusal_is_proven_and_gives_its_reason(wanted, reason):
    with pytest.raises(Rejected) as refusal:
        solve(substrate({"p-q": {}}), wanted)
    assert refusal.value.brief == reason
    assert refusal.value.to_dict() == {"status": "rejected", "proven": True, "reason": refusal.value.reason}


def test_at_the_time_limit_the_best_answer_comes_with_its_bound():
    embedding = solve(PAPER_25, hard(), time_limit=3)
    assert embedding.status == "feasible"
    assert 0 < embedding.bound < embedding.objective <= solve(PAPER_25, hard(), solver="heuristic").objective


def test_with_no_answer_at_the_time_limit_the_refusal_is_unproven():
    with pytest.raises(Rejected) as refusal:
        solve(PAPER_25, hard(), time_limit=0.0001)
    assert not refusal.value.proven


@pytest.mark.parametrize("solver", ["milp", "paper"])
def test_the_answer_has_the_public_shape_and_the_arguments_are_unchanged(solver, capfd):
    offered = load_substrate(substrate({"p-q": {}, "p-r": {}}, r={"cloud": "two"}))
    wanted = load_request(request("r", link("a", "b"), a=node(at="p"), b=node(at="q", avail=2)))
    before = copy.deepcopy((offered, wanted))
    assert json.loads(json.dumps(embed(offered, wanted, solver=solver).to_dict())) == {
        "status": "optimal",
        "objective": 25,
        "bound": 25,
        "cost": 23,
        "revenue": 23,
        "nodes": {"a": {"working": "p", "backup": None}, "b": {"working": "q", "backup": "r"}},
        "links": [
            {
                "between": ["a", "b"],
                "working": [{"path": ["p", "q"], "bw": 10}],
                "backup": [{"path": ["p", "r"], "bw": 10}],
            }
        ],
    }
    assert (offered, wanted) == before
    assert capfd.readouterr() == ("", "")


def test_an_invalid_answer_never_gets_out(monkeypatch):
    def careless(offered, wanted, deadline, restrictions):
        return priced(offered, wanted, {"a": Placement("p")}, [], None)

    monkeypatch.setattr(exact, "solve", careless)
    with pytest.raises(SolverError, match="the sec of p is too low"):
        solve(substrate({"p-q": {}}, q={"sec": 5}), request("r", a=node(sec=5)))


@pytest.mark.parametrize("options", [{"solver": "magic"}, {"time_limit": 0}, {"time_limit": math.nan}])
def test_a_bad_option_is_a_value_error(options):
    with pytest.raises(ValueError, match=r"solver|time limit"):
        solve(substrate({"p-q": {}}), pair("r"), **options)


TOPOLOGIES = sorted(path for path in (ROOT / "topologies").iterdir() if path.suffix in (".yaml", ".policy"))


@pytest.mark.parametrize("topology", TOPOLOGIES, ids=lambda path: path.stem)
@pytest.mark.parametrize("policy", sorted((ROOT / "policies").iterdir()), ids=lambda path: path.stem)
def test_every_shipped_request_fits_every_shipped_substrate(topology, policy):
    assert solve(topology, policy).status == "optimal"
