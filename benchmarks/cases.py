"""Generates the cases that the solvers are measured on, as lines of JSON with a name, a substrate and a request.

.venv/bin/python -m benchmarks.cases hard|loaded [SEED] > cases.jsonl
"""

import heapq
import json
import random
from argparse import ArgumentParser
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, islice, product

import networkx as nx
import yaml

from secvne_ctl import Rejected, Request, Substrate, embed, load_substrate
from secvne_ctl.model import Ledger
from secvne_ctl.simulation.scenario import Config, Workload
from secvne_ctl.simulation.workload import arrivals, with_demands
from secvne_ctl.spec.topology.generator import CLOUDS, LEVELS, generate
from tests.support.processes import ROOT


def hard(seed: int) -> Iterator[dict]:
    """Requests of 5 to 20 nodes, with none, half or all of them replicated. Not all of them fit."""
    dice = random.Random(f"hard {seed}")
    substrates = {name: yaml.safe_load((ROOT / f"topologies/{name}.yaml").read_text()) for name in SHIPPED}
    substrates |= {name: build(dice) for name, build in GENERATED.items()}
    protections = [(0, "node"), *product((50, 100), ("node", "cloud"))]
    for size, (name, substrate), (share, disjoint) in product((5, 8, 12, 20), substrates.items(), protections):
        request = _request(dice, size, share / 100) | {"disjoint": disjoint}
        if sum(1 + bool(node["avail"]) for node in request["nodes"].values()) <= len(substrate["nodes"]):
            yield {"name": f"{name}-n{size}-r{share}-{disjoint}", "substrate": substrate, "request": request}


def _request(dice: random.Random, size: int, replicated: float) -> dict:
    """A random tree with a quarter more links. A quarter of its parts ask for each level."""
    links = {(dice.randrange(node), node) for node in range(1, size)}
    links.update(dice.sample(sorted(set(combinations(range(size), 2)) - links), round(1.25 * size - 0.5) - len(links)))

    def levels(*keys: str) -> dict:
        return {key: 1.2 for key in keys if dice.random() < 0.25}

    def avail() -> int:
        return 2 if replicated == 1 else dice.choice((1, 2, 2)) * (dice.random() < replicated)

    return {
        "nodes": {
            f"v{n}": {"cpu": dice.randint(10, 20), "avail": avail()} | levels("sec", "trust") for n in range(size)
        },
        "links": [
            {"between": [f"v{a}", f"v{b}"], "bw": dice.randint(10, 20)} | levels("sec") for a, b in sorted(links)
        ],
    }


def _backbone(dice: random.Random) -> dict:
    """As sparse as a research network: the shortest tree over 40 places, and 22 short links more."""
    whole = nx.random_geometric_graph(40, 2, seed=dice)
    for a, b, link in whole.edges(data=True):
        link["weight"] = abs(complex(*whole.nodes[a]["pos"]) - complex(*whole.nodes[b]["pos"]))
    graph = nx.minimum_spanning_tree(whole)
    short = sorted(nx.difference(whole, graph).edges, key=lambda ends: whole.edges[ends]["weight"])[:150]
    graph.add_edges_from(dice.sample(short, 22))
    return _substrate(dice, graph, {node: int(3 * whole.nodes[node]["pos"][0]) for node in graph}, (100, 200))


def _fat_trees(dice: random.Random) -> dict:
    """A fat tree of 20 switches in each cloud, and four links between the cores of each two."""
    graph = nx.Graph()
    for cloud, pod, upper, other in product(range(3), range(4), range(2), range(2)):
        graph.add_edge((cloud, pod, upper), (cloud, pod, 2 + other))
        graph.add_edge((cloud, pod, upper), (cloud, 4, 2 * upper + other))
    graph.add_edges_from(((a, 4, core), (b, 4, core)) for a, b in combinations(range(3), 2) for core in range(4))
    return _substrate(dice, graph, {node: node[0] for node in graph}, (100, 200))


def _waxman(dice: random.Random) -> dict:
    while not nx.is_connected(graph := nx.waxman_graph(100, beta=0.5, alpha=0.2, seed=dice)):
        pass
    return _substrate(dice, graph, {node: int(3 * graph.nodes[node]["pos"][0]) for node in graph}, (50, 100))


def _substrate(dice: random.Random, graph: nx.Graph, cloud: dict, bandwidths: tuple[int, int]) -> dict:
    """A link between two clouds is a tunnel."""
    names = {node: f"s{number}" for number, node in enumerate(graph)}
    return {
        "clouds": {name: {"trust": trust} for name, trust in CLOUDS.items()},
        "nodes": {
            name: {"cloud": list(CLOUDS)[cloud[node]], "cpu": dice.randint(50, 100), "sec": dice.choice(LEVELS)}
            for node, name in names.items()
        },
        "links": [
            {
                "between": [names[a], names[b]],
                "bw": dice.randint(*bandwidths),
                "sec": dice.choice(LEVELS[cloud[a] != cloud[b] :]),
            }
            for a, b in graph.edges
        ],
    }


SHIPPED = ("three-clouds", "paper-25")
GENERATED = {"backbone": _backbone, "fattree": _fat_trees, "waxman": _waxman}
DEMANDS = {
    "plain": Config(),
    "secure": Config(secure=1 / 3),
    "replicated": Config(replicated=1 / 3),
    "both": Config(secure=1 / 3, replicated=1 / 3),
}


def loaded(seed: int) -> Iterator[dict]:
    """400 requests of the paper's workload, each with what that workload, at a quarter more, has left of a substrate.

    The load is placed at random and routed by `dvine`. That fills the links more than any solver would, and does not
    depend on the solvers that are measured.
    """
    for run, (kind, config) in product(range(5), DEMANDS.items()):
        dice = f"{seed} {run} {kind}"
        empty = generate("random", seed=random.Random(dice).getrandbits(32))
        ledger, leaving = Ledger(load_substrate(empty)), []
        for number, arrival in enumerate(islice(arrivals(Workload(rate=0.05), dice), 200)):
            while leaving and leaving[0][0] <= arrival.time:
                ledger.release(heapq.heappop(leaving)[1])
            left = ledger.residual()
            if number >= 100 and number % 5 == 0:
                substrate = empty | {
                    "nodes": {name: node | {"cpu": left.nodes[name].cpu} for name, node in empty["nodes"].items()},
                    "links": [k | {"bw": now.bw} for k, now in zip(empty["links"], left.links.values(), strict=True)],
                }
                request = with_demands(replace(arrival.request, lifetime=None), config, f"{dice} {number}")
                yield {"name": f"loaded-{kind}-{run}-{number}", "substrate": substrate, "request": request.to_dict()}
            try:
                ledger.reserve(arrival.request, embed(left, _placed_at_random(arrival.request, left, dice), "dvine"))
            except Rejected:
                continue
            heapq.heappush(leaving, (arrival.time + arrival.request.lifetime, arrival.request.name))


def _placed_at_random(request: Request, left: Substrate, seed: str) -> Request:
    free, nodes = random.Random(f"{seed} {request.name}").sample(list(left.nodes), len(left.nodes)), {}
    for name, node in request.nodes.items():
        free.remove(at := next((switch for switch in free if left.nodes[switch].cpu >= node.cpu), free[0]))
        nodes[name] = replace(node, at=at)
    return replace(request, nodes=nodes)


if __name__ == "__main__":
    kinds, parser = {"hard": hard, "loaded": loaded}, ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=kinds)
    parser.add_argument("seed", nargs="?", type=int, default=0)
    args = parser.parse_args()
    for case in kinds[args.kind](args.seed):
        print(json.dumps(case))
