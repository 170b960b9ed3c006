"""The solvers against each other, on hard cases, against size and their time limit, and under an online workload.

.venv/bin/python -m benchmarks.solvers [hard] [loaded] [scale] [anytime] [online] [--seed N] [--cases FILE]
"""

import argparse
import json
import math
import random
import resource
import statistics
import time
from collections.abc import Iterable
from pathlib import Path

import networkx as nx

from benchmarks import cases
from secvne_ctl import Embedding, Rejected, Request, Substrate, embed, load_request, load_substrate
from secvne_ctl.embedding import SOLVERS, heuristic, load_local_search, solver_named
from secvne_ctl.embedding.search.alternatives import Instance
from secvne_ctl.model import UNRESTRICTED
from secvne_ctl.simulation.run import Job, simulate
from secvne_ctl.simulation.scenario import Config
from secvne_ctl.simulation.trace import Arrival
from secvne_ctl.spec.topology.generator import generate


def timed(
    substrate: Substrate, request: Request, solver: str, limit: float | None = None
) -> tuple[Embedding | None, float]:
    started = time.perf_counter()
    try:
        found = embed(substrate, request, solver, limit)
    except Rejected:
        found = None
    return found, time.perf_counter() - started


def hard(given: Iterable[dict]) -> None:
    """The best known is the least of the case's own, of both answers, and of a long annealing with another seed."""
    runs: dict[str, list] = {"milp": [], "heuristic": []}
    for case in given:
        instance = load_substrate(case["substrate"]), load_request(case["request"])
        answers = [timed(*instance, solver, 5) for solver in runs]
        known = [found for found, _ in answers if found]
        if not known or known[0].status != "optimal":
            known.append(heuristic.search(Instance(*instance, UNRESTRICTED), time.monotonic() + 10, 20, seed=99))
        best = min([case.get("best_known", math.inf), *(found.objective for found in known if found)])
        for each, (found, took) in zip(runs.values(), answers if best < math.inf else (), strict=False):
            each.append((found, took, best))
    for solver, each in runs.items():
        excess = [found.objective / best - 1 for found, _, best in each if found]
        gaps = [1 - found.bound / found.objective for found, _, _ in each if found and found.status != "optimal"]
        seconds = [took for _, took, _ in each]
        print(
            f"{solver:9} embeds {len(excess)} of {len(each)}, {statistics.mean(excess):.2%} above the best known and",
            f"{max(excess):.1%} at worst; {len(gaps)} unproven, median gap {statistics.median(gaps or [0]):.1%};",
            f"{statistics.mean(seconds):.2f} s on average, {max(seconds):.2f} s at most",
        )


def loaded(given: Iterable[dict]) -> None:
    times: dict[str, list[float]] = {"paper": [], "milp": []}
    for case in given:
        instance, optima = (load_substrate(case["substrate"]), load_request(case["request"])), []
        for solver, seconds in times.items():
            found, took = timed(*instance, solver)
            optima.append(found.objective if found else math.inf)
            seconds.append(took)
        assert math.isclose(*optima, rel_tol=1e-6), (case["name"], optima)
    for solver, seconds in times.items():
        median = statistics.median(seconds) * 1000
        print(f"{solver:6} median {median:7.1f} ms, longest {max(seconds):6.2f} s, total {sum(seconds):6.1f} s")
    print(f"ratio of the totals {sum(times['paper']) / sum(times['milp']):.1f}")


def sized(switches: int, nodes: int, seed: int) -> tuple[Substrate, Request]:
    """Switches have eight links on average, and nodes four."""
    dice, graph = random.Random(seed), nx.connected_watts_strogatz_graph(nodes, 4, 0.3, seed=seed)
    request = {
        "nodes": {f"n{node}": {"cpu": dice.randint(10, 20)} for node in graph},
        "links": [{"between": [f"n{a}", f"n{b}"], "bw": dice.randint(10, 20)} for a, b in graph.edges],
    }
    return load_substrate(generate("random", switches, seed, 8 / switches)), load_request(request)


def scale() -> None:
    for switches, nodes, seeds in ((250, 10, 9), (2_500, 10, 9), (2_500, 500, 3)):
        runs = [timed(*sized(switches, nodes, seed), "heuristic") for seed in range(seeds)]
        embedded, median = sum(bool(found) for found, _ in runs), statistics.median(took for _, took in runs)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        print(f"{nodes:3} nodes on {switches:5} switches: {embedded} of {seeds}, {median:.3f} s, peak {peak:.0f} MB")


def anytime() -> None:
    for switches, nodes, limit in ((25, 14, 2), (100, 20, 2), (250, 10, 5), (2_500, 10, 2), (2_500, 500, 10)):
        instance = sized(switches, nodes, 0)
        (quick, _), (found, took) = timed(*instance, "heuristic"), timed(*instance, "milp", limit)
        quality = (
            f"{found.objective / quick.objective:.3f} of the heuristic's, bound {found.bound / found.objective:.2f}"
        )
        print(f"{nodes:3} nodes on {switches:5} switches: {took / limit:.2f} of {limit} s, {quality}")


def workload(seed: int, rate: float) -> tuple[Substrate, list[Arrival]]:
    """Drawn like the default workload of the Virne benchmark (arXiv:2507.19234)."""
    dice = random.Random(seed)
    while not nx.is_connected(graph := nx.waxman_graph(100, beta=0.5, alpha=0.2, seed=dice)):
        pass
    substrate = {
        "clouds": {"c": {}},
        "nodes": {f"s{node}": {"cloud": "c", "cpu": dice.randint(50, 100)} for node in graph},
        "links": [{"between": [f"s{a}", f"s{b}"], "bw": dice.randint(50, 100)} for a, b in graph.edges],
    }

    now, arrivals = 0.0, []
    for number in range(1000):
        now, size = now + dice.expovariate(rate), dice.randint(2, 10)
        while not nx.is_connected(wanted := nx.gnp_random_graph(size, 0.5, seed=dice)):
            pass
        nodes = {f"v{node}": {"cpu": dice.randint(0, 20)} for node in wanted}
        links = [{"between": [f"v{a}", f"v{b}"], "bw": dice.randint(0, 50)} for a, b in wanted.edges]
        options = {"name": f"r{number}", "split": False, "lifetime": dice.expovariate(1 / 500)}
        arrivals.append(Arrival(now, load_request({"nodes": nodes, "links": links} | options)))
    return load_substrate(substrate), arrivals


def replay(substrate: Substrate, arrivals: list[Arrival]) -> str:
    run = simulate(Job("heuristic", Config(solver="heuristic"), 0, 0, len(arrivals), substrate, arrivals, None, Path()))
    accepted = [outcome for outcome in run.outcomes if outcome.accepted]
    ratio = sum(each.revenue for each in accepted) / sum(each.cost for each in accepted)
    share = len(accepted) / len(arrivals)
    return f"accepted {share:.1%}, revenue/cost {ratio:.3f}, {run.solver_seconds:.1f} s in the solver"


def online() -> None:
    for seed, rate in ((1, 0.14), (2, 0.14), (1, 0.28)):
        print(f"seed {seed}, rate {rate}: {replay(*workload(seed, rate))}", flush=True)


def main() -> None:
    def given(kind: object) -> Iterable[dict]:
        return map(json.loads, options.cases.read_text().splitlines()) if options.cases else kind(options.seed)

    parts = {"hard": lambda: hard(given(cases.hard)), "loaded": lambda: loaded(given(cases.loaded))}
    parts |= {part.__name__: part for part in (scale, anytime, online)}
    parser = argparse.ArgumentParser()
    parser.add_argument("parts", nargs="*", default=parts)
    parser.add_argument("--seed", type=int, default=0, help="of the generated cases")
    parser.add_argument("--cases", type=Path, help="lines of JSON, in place of generated cases")
    options = parser.parse_args()
    for name in SOLVERS:
        solver_named(name)
    load_local_search()
    for name in options.parts:
        parts[name]()


if __name__ == "__main__":
    main()
