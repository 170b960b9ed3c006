"""Branch and bound over placements, many partial ones at a time.

The copies are placed in a fixed order. The value of a partial placement is what it has cost so far, plus the least
that the rest can cost. That rest is exact for a spanning forest of the request if copies could share switches; each
other link counts its cheapest hop, and a price on each switch stands in for the rule against sharing.
"""

from collections.abc import Callable, Generator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import linear_sum_assignment

from secvne_ctl.embedding.search.budget import Budget
from secvne_ctl.embedding.search.graph import DENSE, Distances, Floats, Ints
from secvne_ctl.embedding.search.metrics import Metric, Metrics
from secvne_ctl.embedding.search.problem import Problem

_MOST_PRICED = 100_000


@dataclass
class _Tie:
    """A cost between a copy and one that is placed before it."""

    level: int
    """Of the earlier one."""
    rows: Callable[[Ints], Floats]
    """For each switch of the earlier one, the cost at each switch of the later."""
    least_with: Callable[[Floats], Floats]
    nearest: Floats | float
    weight: float


class Placements:
    def __init__(self, problem: Problem, metrics: Metrics, budget: Budget) -> None:
        self.cutoff = np.inf
        """Placements of this value or more are passed over. Whoever finds a better embedding lowers it."""
        self.floor = np.inf
        """The least value of what was passed over for another reason, or has not been looked at."""
        self._problem = problem
        self._budget = budget
        self._order = _order(problem)
        self._ties = self._tie(metrics)
        self._prices = _switch_prices(problem.costs)
        self._own: list[Floats] = []
        self._promised: dict[int, Floats] = {}
        self.root = self._look_ahead()
        """No embedding costs less, if the metrics are lower bounds."""

    def best_first(self, width: int, keep: int) -> Generator[tuple[float, list[int]], None, None]:
        """Complete placements with their values. Of each `width` partial ones, the `keep` best successors are kept."""
        self.floor, back = np.inf, np.argsort(self._order)
        stack = [(np.empty((1, 0), np.intp), np.array([self.root]))]
        try:
            while stack and not self._budget.is_spent:
                placed, values = stack.pop()
                alive = int(np.searchsorted(values, self.cutoff))
                count = min(alive, 1 if placed.shape[1] == len(back) else width)
                if count < alive:
                    stack.append((placed[count:alive], values[count:alive]))
                if count and placed.shape[1] == len(back):
                    # Whoever stops here has not dealt with this one.
                    stack.append((placed[:1], values[:1]))
                    yield float(values[0]), placed[0, back].tolist()
                    stack.pop()
                elif count:
                    stack.append(self._successors(placed[:count], values[:count], keep))
        finally:
            self.floor = min([self.floor, *(values[0] for _, values in stack if len(values))])

    def _successors(self, placed: Ints, values: Floats, keep: int) -> tuple[Ints, Floats]:
        level, size = placed.shape[1], self._problem.graph.size
        ties = self._ties[level]
        values = values - self._promised[level][placed[:, ties[0].level] if ties else 0]
        if last := level == len(self._ties) - 1:
            # The prices of the switches that stay empty were never to be paid.
            values = values + self._prices.sum() - self._prices[placed].sum(axis=1)
        table = values[:, None] + (self._own[level] - self._prices if last else self._own[level])
        for tie in ties:
            table += tie.rows(placed[:, tie.level])
        table[np.arange(len(placed))[:, None], placed] = np.inf

        flat = table.ravel()
        self._budget.used += 1 + flat.size * len(ties) / 10_000
        chosen = np.flatnonzero(flat < self.cutoff)
        if len(chosen) > keep:
            split = np.argpartition(flat[chosen], keep)
            self.floor, chosen = min(self.floor, flat[chosen[split[keep]]]), chosen[split[:keep]]
        chosen = chosen[np.argsort(flat[chosen], kind="stable")]
        return np.column_stack([placed[chosen // size], chosen % size]), flat[chosen]

    def _look_ahead(self) -> float:
        """From the last copy back to the first. A copy's first tie is its link in the forest."""
        self._own = list(self._problem.costs[self._order] + self._prices)
        root = -self._prices.sum()
        for level in reversed(range(len(self._ties))):
            if self._budget.is_spent:
                return 0.0
            ties = self._ties[level]
            whole = self._own[level] + sum(tie.nearest for tie in ties[1:])
            if ties:
                self._promised[level] = ties[0].least_with(whole)
                self._own[ties[0].level] = self._own[ties[0].level] + self._promised[level]
            else:
                self._promised[level] = whole.min(keepdims=True)
                root += whole.min()
        return float(root)

    def _tie(self, metrics: Metrics) -> list[list[_Tie]]:
        problem, level = self._problem, {copy: level for level, copy in enumerate(self._order)}
        ties: list[list[_Tie]] = [[] for _ in level]
        for commodity, metric in metrics.items():
            early, late = sorted((level[commodity.source], level[commodity.target]))
            nearest = metric.scale * metric.distances.nearest
            ties[late].append(_Tie(early, partial(_rows, metric), partial(_least, metric), nearest, commodity.bw + 1))
            if metric.delays:
                rows = partial(_within, metric.delays, commodity.max_delay)
                ties[late].append(_Tie(early, rows, partial(_least_of_rows, rows), 0, -1))
        for twins in problem.twins:
            first, second = sorted(twins, key=level.__getitem__)
            rows = partial(problem.twin_costs, first, second)
            ties[level[second]].append(_Tie(level[first], rows, partial(_least_of_rows, rows), 0, 0))
        for first, second in map(sorted, ((level[a], level[b]) for a, b in problem.strangers)):
            ties[second].append(
                _Tie(first, problem.in_other_clouds, partial(_least_of_rows, problem.in_other_clouds), 0, -1)
            )
        return [sorted(some, key=lambda tie: -tie.weight) for some in ties]


def _rows(metric: Metric, switches: Ints) -> Floats:
    rows = metric.distances.rows(switches)
    rows *= metric.scale
    return rows


def _least(metric: Metric, costs: Floats) -> Floats:
    return metric.scale * metric.distances.least_with(costs / metric.scale)


def _within(delays: Distances, most: float, switches: Ints) -> Floats:
    return np.where(delays.rows(switches) <= most, 0.0, np.inf)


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


def _switch_prices(costs: Floats) -> Floats:
    """The dual prices of assigning copies to switches, links aside. Any that are not negative give a true bound."""
    prices = np.zeros(costs.shape[1])
    if 2 < len(costs) <= costs.shape[1] and costs.size <= _MOST_PRICED:
        try:
            copies, switches = linear_sum_assignment(costs)
        except ValueError:  # there is no assignment, as the search will find
            return prices
        envy = costs[copies, switches][:, None] - costs
        for _ in copies:
            higher = np.maximum((envy + prices[switches, None]).max(axis=0), 0)
            if (higher <= prices).all():
                break
            prices = higher
    return prices
