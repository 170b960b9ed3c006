"""What a placement costs at least, as a cost for each copy and for some pairs of copies."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from secvne_ctl.embedding.search.graph import DENSE, Distances, Floats, Ints
from secvne_ctl.embedding.search.metrics import Metric, Metrics
from secvne_ctl.embedding.search.problem import Problem

_MOST_PRICED = 100_000


@dataclass(frozen=True)
class Tie:
    """A cost between a copy and one that is placed before it."""

    early: int
    late: int
    rows: Callable[[Ints], Floats]
    """For each switch of the earlier one, the cost at each switch of the later."""
    least_with: Callable[[Floats], Floats]
    """For each switch of the earlier one, no more than the least of that plus these costs."""
    nearest: Floats | float
    """For each switch of the later one, no more than its least cost."""
    weight: float

    @classmethod
    def of_rows(cls, early: int, late: int, rows: Callable[[Ints], Floats], weight: float) -> "Tie":
        return cls(early, late, rows, partial(_least_of_rows, rows), 0, weight)


@dataclass(frozen=True)
class Terms:
    order: list[int]
    """In which the copies are placed."""
    costs: Floats
    ties: list[Tie]
    prices: Floats
    """Of each switch, in place of the rule against sharing it. Any that are not negative give a true bound."""

    @classmethod
    def of(cls, problem: Problem, metrics: Metrics) -> "Terms":
        order = _order(problem)
        rank, ties = {copy: level for level, copy in enumerate(order)}.__getitem__, []
        for commodity, metric in metrics.items():
            early, late = sorted((commodity.source, commodity.target), key=rank)
            nearest = metric.scale * metric.distances.nearest
            ties.append(Tie(early, late, partial(_rows, metric), partial(_least, metric), nearest, commodity.bw + 1))
            if metric.delays:
                ties.append(Tie.of_rows(early, late, partial(_within, metric.delays, commodity.max_delay), -1))
        for early, late in (sorted(pair, key=rank) for pair in problem.twins):
            ties.append(Tie.of_rows(early, late, partial(problem.twin_costs, early, late), 0))
        for early, late in (sorted(pair, key=rank) for pair in problem.strangers):
            ties.append(Tie.of_rows(early, late, problem.in_other_clouds, -1))
        if problem.is_symmetric:
            # Of a solution and its mirror image, one is enough.
            early, late = min((sorted(pair, key=rank) for pair in problem.twins), key=lambda pair: rank(pair[1]))
            ties.append(Tie.of_rows(early, late, partial(_after, problem.graph.size), -1))
        return cls(order, problem.costs, ties, _switch_prices(problem))

    def value(self, placements: Ints) -> Floats:
        """Of complete placements, each in a row."""
        values: Floats = self.costs[np.arange(len(self.costs)), placements].sum(axis=1)
        for tie in self.ties:
            switches, rows = np.unique(placements[:, tie.early], return_inverse=True)
            values += tie.rows(switches)[rows, placements[:, tie.late]]
        return values


def _rows(metric: Metric, switches: Ints) -> Floats:
    rows = metric.distances.rows(switches)
    rows *= metric.scale
    return rows


def _least(metric: Metric, costs: Floats) -> Floats:
    return metric.scale * metric.distances.least_with(costs / metric.scale)


def _within(delays: Distances, most: float, switches: Ints) -> Floats:
    return np.where(delays.rows(switches) <= most, 0.0, np.inf)


def _after(size: int, switches: Ints) -> Floats:
    return np.where(switches[:, None] < np.arange(size), 0.0, np.inf)


def _least_of_rows(rows: Callable[[Ints], Floats], costs: Floats) -> Floats:
    if len(costs) > DENSE:
        return np.full(len(costs), costs.min())
    table = rows(np.arange(len(costs))) + costs
    np.fill_diagonal(table, np.inf)
    return table.min(axis=1)  # type: ignore[no-any-return]


def _order(problem: Problem) -> list[int]:
    """Next comes the copy that is tied most to those before it, so that a bad start shows early."""
    ties: list[list[tuple[int, float]]] = [[] for _ in problem.copies]
    pairs = [(c.source, c.target, c.bw + 1) for c in problem.commodities] + [(*twins, 0.5) for twins in problem.twins]
    for a, b, weight in pairs:
        ties[a].append((b, weight))
        ties[b].append((a, weight))
    whole = np.array([sum(weight for _, weight in some) for some in ties], float)
    pull = 1e-6 * whole + 1e12 * (np.isfinite(problem.costs).sum(axis=1) <= 1)
    order = []
    for _ in ties:
        order.append(copy := int(pull.argmax()))
        pull[copy] = -np.inf
        for other, weight in ties[copy]:
            pull[other] += weight
    return order


def _switch_prices(problem: Problem) -> Floats:
    """The dual prices of the matching."""
    costs, switches = problem.costs, problem.matching
    prices = np.zeros(costs.shape[1])
    if switches and len(costs) > 2 and costs.size <= _MOST_PRICED:
        copies = range(len(costs))
        envy = costs[copies, switches][:, None] - costs
        for _ in copies:
            higher = np.maximum((envy + prices[switches, None]).max(axis=0), 0)
            if (higher <= prices).all():
                break
            prices = higher
    return prices
