"""Clouds, a link's trust, delay and detours, in each solver."""

import math
from dataclasses import replace
from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from secvne_ctl import Rejected, embed, load_request, load_substrate
from tests.support import strategies
from tests.support.brute_force import cheapest_by_trying_everything, objective
from tests.support.specs import link, node, pair, request, substrate

SOLVERS = pytest.mark.parametrize("solver", ["milp", "paper", "heuristic"])
# From p to s: cheaply but slowly through a public cloud, through a trusted one, or dearly and fast in the private one.
WAYS = load_substrate(
    substrate(
        {"p-x": {"delay": 20}, "x-s": {"delay": 20}}
        | {"p-y": {"delay": 10, "weight": 2}, "y-s": {"delay": 10, "weight": 2}}
        | {"p-z": {"delay": 1, "weight": 3}, "z-s": {"delay": 1, "weight": 3}},
        {"one": {"trust": 5}, "public": {"trust": 1}, "trusted": {"trust": 2}},
        x={"cloud": "public"},
        y={"cloud": "trusted"},
    )
)


def ways(embedding):
    return {str(part.side): ["".join(path.switches) for path in paths] for part, paths in embedding.routes.items()}


@SOLVERS
@pytest.mark.parametrize(
    ("demands", "expected"),
    [
        ({}, {"working": ["pxs"]}),
        ({"trust": 2}, {"working": ["pys"]}),
        ({"clouds": ["one"]}, {"working": ["pzs"]}),
        ({"max_delay": 20}, {"working": ["pys"]}),
        ({"max_delay": 19.999999}, {"working": ["pzs"]}),
        ({"detour": True}, {"working": ["pys"], "detour": ["pxs"]}),
        ({"detour": True, "trust": 2}, {"working": ["pzs"], "detour": ["pys"]}),
    ],
)
def test_a_link_takes_the_cheapest_way_that_meets_its_demands(solver, demands, expected):
    assert ways(embed(WAYS, load_request(pair("r", "p", "s", **demands)), solver)) == expected


@SOLVERS
def test_every_copy_stays_in_its_nodes_clouds(solver):
    found = embed(WAYS, load_request(request("r", a=node(avail=2, clouds=["one", "trusted"]))), solver)
    assert {WAYS.nodes[switch].cloud.name for switch in found.nodes["a"].switches} == {"one", "trusted"}


@SOLVERS
def test_a_detour_is_found_where_the_cheapest_path_would_leave_none(solver):
    dear = {"weight": 5}
    offered = load_substrate(substrate({"p-x": {}, "x-y": {}, "y-s": {}, "p-y": dear, "x-s": dear}))
    found = ways(embed(offered, load_request(pair("r", "p", "s", detour=True)), solver))
    assert sorted(found["working"] + found["detour"]) == ["pxs", "pys"]


def test_a_detour_counts_as_one_more_side():
    found = embed(WAYS, load_request(pair("r", "p", "s", detour=True)))
    assert (found.objective, found.cost, found.revenue) == (10 + 20 + 40 + 4, 10 + 40, 2 + 20)
    assert found.to_dict()["links"][0]["detour"] == [{"path": ["p", "x", "s"], "bw": 10, "delay": 40}]


@pytest.mark.parametrize(
    ("wanted", "advice"),
    [
        (
            pair("r", "p", "s", bw=15, max_delay=40),
            "link a-b: no substrate link with delay <= 40 has room for 15 Mbit/s",
        ),
        (pair("r", "p", "s", max_delay=1.5), "it would fit with max_delay 2 instead of max_delay 1.5 of link a-b"),
        (pair("r", "p", "s", max_delay=0.5), "link a-b: no substrate link with delay <= 0.5 has room for 10 Mbit/s"),
        (pair("r", "p", "s", detour=True, clouds=["one"]), "it would fit without detour true of link a-b"),
        (
            request("r", link("a", "b", trust=5), a=node(clouds=["trusted"]), b=node()),
            "trust >= 2 instead of trust >= 5",
        ),
        (request("r", a=node(avail=1, clouds=["public"])), "it would fit without avail 1 of node a"),
        (request("r", a=node(clouds=["public"]), b=node(clouds=["public"])), "without clouds [public] of node a"),
        (request("r", a=node(clouds=["won"])), "node a: no switch has cloud won; the substrate has no cloud won"),
    ],
)
def test_a_refusal_names_the_demand(wanted, advice):
    with pytest.raises(Rejected) as refusal:
        embed(WAYS, load_request(wanted))
    assert refusal.value.proven
    assert advice in refusal.value.reason


@pytest.mark.parametrize("demands", [{"trust": 2}, {"clouds": ["one"]}, {"max_delay": 50}, {"detour": True}])
def test_dvine_refuses_what_it_cannot_honour(demands):
    with pytest.raises(Rejected, match="dvine cannot honour"):
        embed(WAYS, load_request(pair("r", **demands)), "dvine")


DEMANDS = st.fixed_dictionaries(
    {},
    optional={
        "detour": st.just(True),
        "max_delay": st.sampled_from([5, 3.5, 2.5]),
        "trust": st.just(1.2),
        "clouds": st.just(["x", "y"]),
    },
)


@settings(max_examples=100)
@given(strategies.substrates((4, 4), (20, 10, 7)), strategies.requests(nodes=(2, 2), demanding=False), DEMANDS)
def test_the_solvers_agree_with_enumeration(offered, wanted, demands):
    offered = load_substrate(offered)
    wanted = load_request(wanted | {"links": [link("v1", "v2", 5, **demands)], "split": False})
    optimum = cheapest_by_trying_everything(offered, wanted)
    for solver in ("milp", "paper"):
        assert objective(offered, wanted, solver=solver) == pytest.approx(optimum)
    if optimum < math.inf:
        assert optimum - 1e-9 <= embed(offered, wanted, "heuristic").objective <= 1.15 * optimum + 1e-9


TERMS = ["detour(v1,v2) = 1", "delay(v1,v2) <= 2.5", "cloud(v1,v2) >= 1.2", "sec(v1,v2) >= 1.2", "avail(v1) = 2"]


@settings(max_examples=50)
@given(strategies.substrates(), st.lists(st.sets(st.sampled_from(TERMS), min_size=2), min_size=1, max_size=2))
def test_a_policy_gets_the_cheapest_of_its_alternatives(offered, choices):
    text = " & ".join(["cpu(v1) = 1 & cpu(v2) = 1 & bw(v1,v2) = 10", *(f"({' | '.join(sorted(c))})" for c in choices)])
    offered, wanted = load_substrate(offered), load_request({"policy": text})
    each = (replace(wanted.under(texts), policy=None, alternative=()) for texts in product(*wanted.choices))
    optimum = min(objective(offered, one) for one in each)
    for solver in ("milp", "paper"):
        assert objective(offered, wanted, solver=solver) == pytest.approx(optimum)
