"""A problem to the arrays of a search, and the best of that search to a solution."""

from collections import defaultdict
from itertools import pairwise
from typing import Any

import numpy as np

from secvne_ctl.embedding.annealing import state as kinds
from secvne_ctl.embedding.annealing.state import BEST, NO_SIDE, NONE, Records, State
from secvne_ctl.embedding.search.flows import Flow, held_flow, of_loads
from secvne_ctl.embedding.search.graph import Distances, Floats, Graph, Ints
from secvne_ctl.embedding.search.metrics import Metrics
from secvne_ctl.embedding.search.problem import Edges, Problem
from secvne_ctl.embedding.search.routing import Solution
from secvne_ctl.model import ROLES, Avail, Disjoint, Side

_BIAS = 0.4
"""At the most, in what a commodity costs on its cheapest edge."""
_KEPT_DISTANCES = 12_000_000
_KEPT_STEPS = 2_000_000


def state_of(problem: Problem, metrics: Metrics) -> State:
    graph, size = problem.graph, problem.graph.size
    tables = list(dict.fromkeys(d for metric in metrics.values() for d in (metric.distances, metric.delays) if d))
    allowed = {edges: row for row, edges in enumerate(dict.fromkeys(c.allowed for c in problem.commodities))}
    commodities = _commodities(problem, metrics, tables, allowed)
    free = np.flatnonzero(~commodities["held"])
    ends = np.concatenate([commodities["source"][free], commodities["target"][free]])
    held = max((sum(len(path.hops) for path in c.held) for c in problem.commodities), default=0)
    longest = max(held, min(4 * size, max(64, _KEPT_STEPS // (1 + len(commodities)))))
    slots = max(1, min(size, _KEPT_DISTANCES // (size * len(tables) or 1)))
    state = State(
        search=_records(
            kinds.SEARCH,
            1,
            hop=graph.hop,
            grain=max(1, commodities["bw"].sum() / (1 + len(commodities))),
            disjoint=list(Disjoint).index(problem.disjoint),
        ),
        switches=_records(
            kinds.SWITCH, size, first=graph.starts[:-1], last=graph.starts[1:], cloud=graph.cloud, bias=_bias(problem)
        ),
        clouds=_records(kinds.CLOUD, graph.cloud.max() + 1),
        arcs=_records(kinds.ARC, len(graph.tails), tail=graph.tails, head=graph.heads, edge=graph.edges),
        edges=_records(kinds.EDGE, len(graph.ends), unit=graph.unit, room=problem.room, delay=graph.delay),
        copies=_copies(problem, np.sort(ends)),
        commodities=commodities,
        flows=np.zeros((len(commodities), BEST + 1), kinds.FLOW),
        steps=np.empty((len(commodities), BEST + 1, longest), kinds.STEP),
        costs=problem.costs,
        ranked=np.argsort(problem.costs, axis=1, kind="stable"),
        movable=np.array(problem.movable or [0], np.intp),
        incident=np.tile(free, 2)[np.argsort(ends, kind="stable")],
        allowed=np.array([edges.mask for edges in allowed], bool).reshape(len(allowed), len(graph.ends)),
        weights=np.array([table.weights for table in tables], float).reshape(len(tables), len(graph.ends)),
        distances=np.empty((len(tables), slots, size)),
        origins=np.full((len(tables), slots), NONE, np.intp),
        heap=np.empty(len(graph.tails) + 2, kinds.ENTRY),
        ripped=np.empty(len(commodities), np.intp),
    )
    _enter_held_paths(state, problem)
    return state


def best_of(state: State, problem: Problem) -> Solution:
    flows = [
        _flow(problem.graph, steps[: flow["length"]].tolist())
        for flow, steps in zip(state.flows[:, BEST], state.steps[:, BEST], strict=True)
    ]
    return Solution(float(state.search["best"][0]), state.copies["best"].tolist(), flows)


def _records(kind: np.dtype[Any], count: int, **fields: Any) -> Records:
    records = np.zeros(count, kind)
    for name, values in fields.items():
        records[name] = values
    return records


def _bias(problem: Problem) -> Floats:
    """Leaves the switches with the most bandwidth to the requests that need them, where that costs nothing."""
    room = problem.graph.total_at(problem.room)
    link = problem.least_flow_cost / max(1, len(problem.commodities))
    return _BIAS * link * room / max(1, room.max())  # type: ignore[no-any-return]


def _commodities(problem: Problem, metrics: Metrics, tables: list[Distances], allowed: dict[Edges, int]) -> Records:
    commodities = _records(
        kinds.COMMODITY,
        len(problem.commodities),
        side=[ROLES.index(c.part.side) for c in problem.commodities],
        held=[bool(c.held) for c in problem.commodities],
        allowed=[allowed[c.allowed] for c in problem.commodities],
        mate=NONE,
        **{
            name: [getattr(c, name) for c in problem.commodities]
            for name in ("source", "target", "bw", "max_delay", "split", "protected")
        },
    )
    for record, commodity in zip(commodities, problem.commodities, strict=True):
        if metric := metrics.get(commodity):
            record["scale"], record["costs"] = metric.scale, tables.index(metric.distances)
            record["delays"] = tables.index(metric.delays) if metric.delays else NONE
    for pair in problem.detours:
        commodities["mate"][list(pair)] = pair[::-1]
    return commodities


def _copies(problem: Problem, ends: Ints) -> Records:
    starts = np.searchsorted(ends, np.arange(len(problem.copies) + 1))
    options = np.isfinite(problem.costs).sum(axis=1)
    copies = _records(
        kinds.COPY, len(options), side=NO_SIDE, twin=NONE, first=starts[:-1], last=starts[1:], options=options
    )
    copies["confined"][problem.confined] = True
    for pair in map(list, problem.twins):
        modes = {node.avail for node in problem.nodes[str(problem.copies[pair[0]].of)]}
        copies["side"][pair], copies["twin"][pair] = range(len(Side)), pair[::-1]
        copies["avail"][pair] = modes.pop() if len(modes) == 1 else Avail.NONE
    return copies


def _enter_held_paths(state: State, problem: Problem) -> None:
    """They carry nothing here, since the room is without them."""
    graph = problem.graph
    for number, commodity in enumerate(problem.commodities):
        arcs = [graph.arc(*map(graph.index.__getitem__, step)) for p in commodity.held for step in pairwise(p.switches)]
        if arcs:
            state.flows[number, 0] = len(arcs), held_flow(graph, commodity).cost, 0
            state.steps[number, 0, : len(arcs)] = [(arc, 0) for arc in arcs]


def _flow(graph: Graph, steps: list[tuple[int, float]]) -> Flow:
    loads: defaultdict[int, float] = defaultdict(float)
    arcs = [(int(graph.tails[arc]), int(graph.heads[arc]), int(graph.edges[arc]), amount) for arc, amount in steps]
    for tail, _, edge, amount in arcs:
        loads[edge] += amount if graph.ends[edge][0] == tail else -amount
    if any(before[1] != after[0] for before, after in pairwise(arcs)):
        return of_loads(graph, loads)
    cost, path = graph.cost(loads), (arcs[0][0], *(head for _, head, _, _ in arcs))
    return Flow(cost, cost, loads, frozenset(path), path)
