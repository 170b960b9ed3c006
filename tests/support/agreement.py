"""`milp` and `heuristic` against the plain formulation, with every feature of the model in play."""

import contextlib
import math

import pytest
from hypothesis import assume
from hypothesis import strategies as st

from secvne_ctl import Rejected, SpecError, embed, load_request, load_substrate
from secvne_ctl.model import Restrictions
from tests.support import strategies
from tests.support.brute_force import objective

SUBSTRATES = strategies.substrates(switches=(5, 8), bandwidths=(10, 20, 7, 4, 12.5, 0)).map(load_substrate)


def assert_agree(offered, wanted, **options):
    optimum = objective(offered, wanted, solver="paper", **options)
    assert objective(offered, wanted, solver="milp", **options) == pytest.approx(optimum)
    with contextlib.suppress(Rejected):
        found = embed(offered, wanted, solver="heuristic", **options)
        assert found.bound - 1e-6 <= optimum <= found.objective + 1e-6
    return optimum


def on_a_request(data):
    """Returns the optima that they agree on."""
    return [assert_agree(data.draw(SUBSTRATES), load_request(data.draw(strategies.requests(nodes=(2, 4)))))]


def on_a_policy_and_when_parts_must_stay(data):
    offered, wanted = data.draw(SUBSTRATES), data.draw(strategies.requests(nodes=(2, 3), demanding=False))
    formula = data.draw(strategies.formulas(list(wanted["nodes"]), [tuple(k["between"]) for k in wanted["links"]]))
    avails = {name: {"avail": node["avail"]} if node["avail"] else {} for name, node in wanted["nodes"].items()}
    try:
        request = load_request(wanted | {"nodes": avails, "links": [], "policy": strategies.policy_text(formula)})
    except SpecError:
        assume(False)
    return _with_a_failure(data, offered, request)


def _with_a_failure(data, offered, request):
    optima = [assert_agree(offered, request)]
    if optima[0] < math.inf:
        first = embed(offered, request)
        down = {data.draw(st.sampled_from(sorted(first.resources, key=str)))}
        sound = first.parts.keys() - first.with_links(part for part, used in first.parts.items() if used & down)
        optima.append(assert_agree(offered, request, restrictions=Restrictions.keeping(first, sound, down)))
    return optima


def on_sides_in_different_clouds(data):
    wanted = data.draw(strategies.requests(nodes=(2, 2), demanding=False))
    nodes = {name: node | {"avail": 2, "cpu": 1} for name, node in wanted["nodes"].items()}
    return [assert_agree(data.draw(SUBSTRATES), load_request(wanted | {"nodes": nodes, "disjoint": "cloud"}))]


def on_demands_for_delay_and_detours(data):
    wanted = data.draw(strategies.requests(nodes=(2, 3), demanding=False))
    demands = st.fixed_dictionaries({}, optional={"detour": st.just(True), "max_delay": st.sampled_from([5, 3.5, 7])})
    request = load_request(wanted | {"links": [link | data.draw(demands) for link in wanted["links"]]})
    return _with_a_failure(data, data.draw(SUBSTRATES), request)


CHECKS = (
    on_a_request,
    on_demands_for_delay_and_detours,
    on_sides_in_different_clouds,
    on_a_policy_and_when_parts_must_stay,
)
