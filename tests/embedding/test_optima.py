"""optima.jsonl has generated instances, each with the optimum of an independent MILP on which CBC and HiGHS agree.

`loaded-*` are substrates filled by the paper's workload, `tight-*` force splitting and disjointness, and the rest are
graphs of the Internet Topology Zoo and SNDlib, from the `topohub` package. An objective of null means infeasible.
"""

import contextlib
import json
import statistics
from pathlib import Path

import pytest

from secvne_ctl import Rejected, embed, load_request, load_substrate

CASES = [json.loads(line) for line in Path(__file__).with_name("optima.jsonl").read_text().splitlines()]
# The plain formulation takes minutes for them all, which benchmarks/solvers.py gives it.
RUNS = [
    *((case, "milp") for case in CASES),
    *((case, "paper") for case in CASES[::4] if case["name"].startswith("tight")),
]


@pytest.mark.parametrize(("case", "solver"), RUNS, ids=[f"{case['name']}-{solver}" for case, solver in RUNS])
def test_the_known_optimum_is_reached_and_proven(case, solver):
    arguments = load_substrate(case["substrate"]), load_request(case["request"]), solver, None
    if case["objective"] is None:
        with pytest.raises(Rejected) as refusal:
            embed(*arguments)
        assert refusal.value.proven
    else:
        embedding = embed(*arguments)
        assert embedding.status == "optimal"
        assert embedding.objective == embedding.bound == pytest.approx(case["objective"], abs=1e-6)


def test_the_heuristic_embeds_nearly_all_and_comes_close():
    feasible, ratios = [case for case in CASES if case["objective"] is not None], []
    for case in feasible:
        with contextlib.suppress(Rejected):
            found = embed(load_substrate(case["substrate"]), load_request(case["request"]), "heuristic")
            assert found.bound <= case["objective"] + 1e-6
            ratios.append(found.objective / case["objective"])
    assert len(ratios) >= 0.98 * len(feasible)
    assert statistics.mean(ratios) <= 1.03
