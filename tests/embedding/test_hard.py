"""hard.jsonl has generated requests of 5 to 12 nodes, most of them replicated, each with the best objective known."""

import json
import os
import statistics
import sys
from pathlib import Path

import pytest
from hypothesis import given, settings

from secvne_ctl import Rejected, embed, load_request, load_substrate
from secvne_ctl.embedding import NotLoaded, exact, solver_named
from secvne_ctl.embedding.annealing import compiled
from secvne_ctl.embedding.candidates import Candidates
from secvne_ctl.embedding.engine import Milp
from secvne_ctl.embedding.search import tree
from secvne_ctl.model import UNRESTRICTED, Restrictions
from secvne_ctl.spec.topology.generator import generate
from tests.support import strategies
from tests.support.agreement import SUBSTRATES
from tests.support.brute_force import objective
from tests.support.processes import ROOT, run
from tests.support.specs import hard, link, node, request

FILE = Path(__file__).with_name("hard.jsonl")
CASES = {case["name"]: case for case in map(json.loads, FILE.read_text().splitlines())}
PAPER_25 = load_substrate(ROOT / "topologies/paper-25.yaml")


def solved(case, solver):
    return embed(load_substrate(case["substrate"]), load_request(case["request"]), solver, None)


def chain(count, **demands):
    names = [f"v{number}" for number in range(count)]
    return request("r", *map(link, names, names[1:]), **{name: node(**demands) for name in names})


@pytest.fixture
def without_local_search(monkeypatch):
    monkeypatch.setattr(compiled, "_loaded", [])
    monkeypatch.setattr(compiled, "loads_on_demand", False)


def test_the_heuristic_embeds_all_and_comes_close():
    ratios = [solved(case, "heuristic").objective / case["best_known"] for case in CASES.values()]
    assert statistics.mean(ratios) <= 1.02
    assert max(ratios) <= 1.15


def test_the_bound_is_true_and_close_where_there_is_no_proof():
    gaps = []
    for case in (case for name, case in CASES.items() if "-n12-" in name):
        found = solved(case, solver_named("milp", effort=8_000))
        assert found.bound <= case["best_known"] + 1e-6
        gaps.append(1 - found.bound / found.objective)
    assert statistics.median(gaps) <= 0.2


def test_five_nodes_with_sides_in_different_clouds_are_proven():
    found = solved(CASES["paper-25-n5-r100-cloud"], "milp")
    assert (found.status, found.objective) == ("optimal", 637.68)


@settings(max_examples=60)
@given(SUBSTRATES, strategies.requests(nodes=(2, 4), demanding=False).map(load_request))
def test_the_later_turns_and_their_tighter_bound_find_the_same_optimum(offered, wanted):
    optimum = objective(offered, wanted)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(exact, "_FIRST_TURN_STEPS", 0)
        patch.setattr(tree, "_LEAST_TIGHTENED", 2)
        assert objective(offered, wanted) == pytest.approx(optimum)


def test_another_process_finds_the_same_embedding():
    script = (
        "import json, sys; from secvne_ctl import *; case = json.load(sys.stdin);"
        "found = embed(load_substrate(case['substrate']), load_request(case['request']), 'heuristic');"
        "print(json.dumps(found.to_dict()))"
    )
    case = CASES["fattree-n12-r50-cloud"]
    there = run(sys.executable, "-c", script, input=json.dumps(case), env=os.environ | {"PYTHONHASHSEED": "7"})
    assert json.loads(there.stdout) == solved(case, "heuristic").to_dict()


def test_a_request_on_thousands_of_switches_is_embedded_near_its_bound():
    found = embed(load_substrate(generate("random", 2_000, 0, 8 / 2_000)), load_request(chain(12)), "heuristic")
    assert found.objective <= 1.25 * found.bound


@pytest.mark.usefixtures("without_local_search")
@pytest.mark.parametrize("solver", ["milp", "heuristic"])
def test_too_few_qualifying_switches_are_refused_without_a_search(solver):
    qualifying = sum(switch.sec >= 1.2 for switch in PAPER_25.nodes.values())
    with pytest.raises(Rejected) as refusal:
        embed(PAPER_25, load_request(chain(qualifying + 1, sec=1.2)), solver)
    assert refusal.value.proven
    with pytest.raises(NotLoaded):
        embed(PAPER_25, load_request(chain(qualifying, sec=1.2)), solver)


@pytest.mark.usefixtures("without_local_search")
def test_too_few_pairs_of_switches_in_a_cloud_are_refused_without_a_search():
    # The clouds have 9, 8 and 8 switches. That is 12 pairs, of which one more node in a cloud of 8 spoils one.
    wanted = chain(12, avail=1)
    wanted["nodes"]["odd"] = node(clouds=["private"])
    with pytest.raises(Rejected) as refusal:
        embed(PAPER_25, load_request(wanted))
    assert refusal.value.proven


def test_the_engines_bound_is_kept_when_it_finds_nothing_and_the_cut_raises_it():
    case = CASES["paper-25-n5-r100-node"]
    offered, wanted = load_substrate(case["substrate"]), load_request(case["request"])
    candidates = Candidates.of(offered, wanted, UNRESTRICTED)
    plain, strong = (
        Milp(offered, wanted, candidates, {}, each).solve(float("inf"), case["best_known"] - 0.01, nodes=1)
        for each in (False, True)
    )
    assert 0 < plain.bound < strong.bound < case["best_known"]


def test_a_request_that_is_settled_at_once_never_imports_the_compiler():
    script = (
        "import sys; from secvne_ctl import *;"
        "embed(load_substrate('topologies/paper-25.yaml'), load_request('policies/clinic.yaml'));"
        "print('numba' in sys.modules)"
    )
    assert run(sys.executable, "-c", script, cwd=ROOT).stdout == "False\n"


def test_compiling_takes_nothing_from_the_time_limit_and_is_cached(start_controller, monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(cache := tmp_path / "cache"))
    controller = start_controller("--substrate", ROOT / "topologies/paper-25.yaml", "--time-limit", 3)
    assert controller.post(chain(2) | {"name": "easy"}).status_code == 202
    assert not cache.exists()
    assert controller.post(hard()).status_code == 202
    assert "restarted" not in controller.get("/healthz")

    written = {path: path.stat().st_mtime_ns for path in cache.rglob("*.nb?")}
    run(sys.executable, "-m", "secvne_ctl.embedding.annealing")
    assert written
    assert {path: path.stat().st_mtime_ns for path in cache.rglob("*.nb?")} == written


def test_the_heuristic_heals_one_node_of_hundreds_and_moves_nothing_else():
    offered, wanted = load_substrate(generate("random", 400, 0, 8 / 400)), load_request(chain(200))
    first = embed(offered, wanted, "heuristic")
    down = {first.nodes["v100"].working}
    sound = first.parts.keys() - first.with_links(part for part, used in first.parts.items() if used & down)
    restrictions = Restrictions.keeping(first, sound, down)
    healed, best = (embed(offered, wanted, solver, None, restrictions) for solver in ("heuristic", "milp"))
    assert [name for name in wanted.nodes if healed.nodes[name] != first.nodes[name]] == ["v100"]
    assert healed.objective == pytest.approx(best.objective, rel=0.002)
