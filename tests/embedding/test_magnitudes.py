"""No proof may rest on rounding, at any magnitude that a file can have."""

import json
import math
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from secvne_ctl import Rejected, embed, load_request, load_substrate
from tests.support import strategies
from tests.support.brute_force import cheapest_by_trying_everything, objective
from tests.support.specs import link, node, pair, request, substrate

EXACT = pytest.mark.parametrize("solver", ["milp", "paper"])


def powers(least, most):
    return st.integers(least, most).map(lambda power: 10.0**power)


def magnified(document, bw, cpu, level):
    def part(fields):
        factors = {"bw": bw, "cpu": cpu, "sec": level, "trust": level}
        return {
            key: float(f"{value * factors[key]:.12g}") if key in factors else value for key, value in fields.items()
        }

    named = {
        key: {name: part(each) for name, each in document[key].items()} for key in {"clouds", "nodes"} & {*document}
    }
    return document | named | {"links": list(map(part, document["links"]))}


def assert_no_false_claim(offered, wanted, optimum, solver):
    try:
        found = embed(offered, wanted, solver)
    except Rejected as refusal:
        is_false = refusal.proven and optimum < math.inf
    else:
        is_false = not found.bound * (1 - 1e-6) <= optimum <= found.objective * (1 + 1e-6)
    assert not is_false


def through_one_link(first, second, capacity, split):
    offered = substrate({"p-q": {"bw": capacity}, "q-r": {"bw": 1e9}})
    nodes = {"a": node(at="p"), "b": node(at="q"), "c": node(at="r")}
    wanted = request("r", link("a", "b", first), link("a", "c", second), split=split, **nodes)
    return load_substrate(offered), load_request(wanted)


@EXACT
def test_small_weights_give_the_true_optimum(solver):
    case = json.loads(Path(__file__).with_name("small-weights.json").read_text())
    found = embed(load_substrate(case["substrate"]), load_request(case["request"]), solver)
    assert (found.status, found.objective) == ("optimal", pytest.approx(case["optimum"], rel=1e-9, abs=0))


@pytest.mark.parametrize("solver", ["milp", "paper", "heuristic"])
@pytest.mark.parametrize("split", [True, False])
def test_flows_fit_a_link_of_exactly_their_sum_and_no_less(solver, split):
    assert embed(*through_one_link(10000000.3, 20000000.6, 30000000.9, split), solver).cost > 5e7
    with pytest.raises(Rejected):
        embed(*through_one_link(10000000.3, 20000000.6, 30000000.899, split), solver)


@EXACT
def test_a_path_meets_a_delay_of_exactly_its_sum_and_no_less(solver):
    offered = load_substrate(substrate({"p-q": {"delay": 100000.1}, "q-r": {"delay": 200000.2}}))
    nodes = {"a": node(at="p"), "b": node(at="r")}
    assert embed(offered, load_request(request("r", link("a", "b", max_delay=300000.3), **nodes)), solver)
    with pytest.raises(Rejected):
        embed(offered, load_request(request("r", link("a", "b", max_delay=300000.299999), **nodes)), solver)


@EXACT
def test_the_largest_amounts_with_high_levels_are_embedded(solver):
    offered = substrate({"p-q": {"sec": 1}, "q-r": {"sec": 1}, "p-r": {"sec": 1}}, {"one": {"trust": 1}})
    offered["nodes"] = {name: switch | {"sec": 1} for name, switch in offered["nodes"].items()}
    wanted = request("r", link("a", "b"), link("b", "c"), a=node(cpu=10), b=node(cpu=10), c=node(cpu=10))
    found = embed(
        load_substrate(magnified(offered, 1e8, 1e5, 1e3)), load_request(magnified(wanted, 1e8, 1e5, 1e3)), solver
    )
    assert (found.status, found.objective) == ("optimal", pytest.approx(5e12))


@settings(max_examples=80)
@given(
    strategies.substrates(switches=(4, 6)), strategies.requests(), powers(0, 7), powers(-6, 8), powers(-5, 5), st.data()
)
def test_the_same_instance_in_other_units_has_the_same_optimum(offered, wanted, bw, cpu, level, data):
    optimum = objective(load_substrate(offered), load_request(wanted))
    unit = data.draw(powers(-12, 0)) * 1e5 * min(1, cpu * level**2, bw * level)
    weights = {"cpu": unit / cpu / level**2, "bandwidth": unit / bw / level, "hops": unit}
    weights = {key: factor * offered["objective"].get(key, 1) for key, factor in weights.items()}
    other = load_substrate(magnified(offered, bw, cpu, level) | {"objective": weights})
    for solver in ("milp", "paper"):
        found = objective(other, load_request(magnified(wanted, bw, cpu, level)), solver=solver)
        assert found == pytest.approx(optimum * unit, rel=1e-6, abs=0)


@settings(max_examples=60)
@given(strategies.substrates(switches=(4, 4)), strategies.requests(nodes=(2, 3), demanding=False), st.data())
def test_figures_of_all_magnitudes_in_one_instance_give_no_false_claim(offered, wanted, data):
    for each in wanted["links"]:
        each["bw"] *= data.draw(powers(-3, 7)) * 1.01
    flows = [round(each["bw"], 6) for each in wanted["links"]]
    for each in offered["links"]:
        each["bw"] = max(0, sum(bw for bw in flows if data.draw(st.booleans())) - data.draw(st.sampled_from([0, 1e-4])))
        each["weight"] = data.draw(powers(-6, 6))
    weights = {key: data.draw(powers(-12, 6)) for key in ("cpu", "bandwidth", "hops")}
    offered, wanted = load_substrate(offered | {"objective": weights}), replace(load_request(wanted), split=False)
    optimum = cheapest_by_trying_everything(offered, wanted)
    for solver in ("milp", "paper", "heuristic"):
        assert_no_false_claim(offered, wanted, optimum, solver)


def test_a_link_that_pays_only_for_hops_is_found_among_switches_that_cost_next_to_nothing():
    offered = substrate({"p-x": {}, "q-y": {}}, x={"sec": 5}, y={"sec": 5})
    offered["objective"] = {"cpu": 1e-12, "hops": 1e6}
    assert embed(load_substrate(offered), load_request(pair("r", bw=0)), "heuristic").objective == pytest.approx(1e6)


@EXACT
def test_limits_that_differ_in_their_ninth_digit_give_no_false_refusal(solver):
    for case in map(json.loads, Path(__file__).with_name("near-ties.jsonl").read_text().splitlines()):
        offered, wanted = load_substrate(case["substrate"]), load_request(case["request"])
        assert_no_false_claim(offered, wanted, case["optimum"], solver)
