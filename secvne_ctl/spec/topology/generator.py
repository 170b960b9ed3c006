"""The substrates of the paper's evaluation, from a seed."""

import math
import random
from collections.abc import Callable, Mapping
from itertools import combinations, pairwise
from typing import Any

import networkx as nx

from secvne_ctl.spec.limits import SUBSTRATE

CLOUDS = {"public": 1.0, "trusted": 1.2, "private": 5.0}
LEVELS = (1.0, 1.2, 5.0)
CAPACITY = (50, 100)
LOCAL_DELAY = (0.2, 2.0)
"""In ms, of every link."""
CLOUD_DELAY = (5.0, 25.0)
"""What the distance between two clouds adds to each link that joins them."""

_DRAWS = 20


def _random(nodes: int, share: float, dice: random.Random) -> "nx.Graph[int]":
    return nx.fast_gnp_random_graph(nodes, share, seed=dice)  # type: ignore[no-any-return]


def _waxman(nodes: int, share: float, dice: random.Random) -> "nx.Graph[int]":
    """Points in a square. A pair's chance is proportional to exp(-distance / diagonal), and `share` on average."""
    points = [(dice.random(), dice.random()) for _ in range(nodes)]

    def nearness(a: int, b: int) -> float:
        return math.exp(-math.dist(points[a], points[b]) / math.sqrt(2))

    # Thinning a random graph takes time in proportion to the links, not to all pairs.
    sample = [nearness(*pair) for pair in combinations(range(min(nodes, 300)), 2)] or [1.0]
    most = share * len(sample) / sum(sample)
    graph = _random(nodes, min(most, 1), dice)
    graph.remove_edges_from([pair for pair in graph.edges if dice.random() >= nearness(*pair) * max(most, 1)])
    return graph


MODELS: Mapping[str, Callable[[int, float, random.Random], "nx.Graph[int]"]] = {"random": _random, "waxman": _waxman}


def connected_graph(model: str, nodes: int, probability: float, dice: random.Random) -> "nx.Graph[int]":
    for _ in range(_DRAWS if nodes <= 1000 else 1):
        if nx.is_connected(graph := MODELS[model](nodes, probability, dice)):
            break
    # A graph this sparse is seldom connected by chance.
    pieces = sorted(map(sorted, nx.connected_components(graph)))
    graph.add_edges_from((dice.choice(a), dice.choice(b)) for a, b in pairwise(pieces))
    return graph


def generate(
    model: str, nodes: int = 25, seed: int = 0, probability: float | None = None, delays: bool = False
) -> dict[str, Any]:
    """A connected substrate in its file format. `probability` is the share of pairs that are linked, on average."""
    dice = random.Random(f"{model} {seed}")
    if probability is None:
        probability = dice.uniform(0.25, 0.3) if model == "random" else 0.5
    SUBSTRATE.check("nodes", nodes, "")
    SUBSTRATE.check("links", round(probability * math.comb(nodes, 2)), "lower --degree or --probability")

    graph = connected_graph(model, nodes, probability, dice)
    substrate = {
        "clouds": {name: {"trust": trust} for name, trust in CLOUDS.items()},
        "nodes": {
            f"s{node + 1}": {
                "cloud": dice.choice(list(CLOUDS)),
                "cpu": dice.randint(*CAPACITY),
                "sec": dice.choice(LEVELS),
            }
            for node in range(nodes)
        },
        "links": [
            {"between": [f"s{a + 1}", f"s{b + 1}"], "bw": dice.randint(*CAPACITY), "sec": dice.choice(LEVELS)}
            for a, b in sorted(map(sorted, graph.edges))
        ],
    }
    if delays:
        # With the last throws of the dice, so that all else is the same without them.
        _add_delays(substrate, dice)
    return substrate


def _add_delays(substrate: Mapping[str, Any], dice: random.Random) -> None:
    distances = {frozenset(pair): dice.uniform(*CLOUD_DELAY) for pair in combinations(substrate["clouds"], 2)}
    for link in substrate["links"]:
        clouds = frozenset(substrate["nodes"][end]["cloud"] for end in link["between"])
        link["delay"] = round(distances.get(clouds, 0) + dice.uniform(*LOCAL_DELAY), 1)
