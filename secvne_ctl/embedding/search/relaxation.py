"""A tighter bound on placements, by ascent on the dual of their linear relaxation.

That relaxation has a share for each copy on each switch, and for each tied pair on each two switches. A pair's shares
add up to its copies', a switch hosts no more than one copy, and, wherever a copy is, no more than one of the copies
that are tied to it. The last rule is what makes a node with many links pay for more than its nearest neighbour.

The multipliers only move cost between the terms, so any values give a true bound. They are found by coordinate ascent
with each minimum softened, ever less, since ascent on hard minima gets stuck at their corners.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from secvne_ctl.embedding.search.budget import Budget
from secvne_ctl.embedding.search.graph import Floats
from secvne_ctl.embedding.search.ties import Terms, Tie

_MOST_ENTRIES = 3_000_000
_SOFTNESS = np.geomspace(0.15, 0.006, 10)
"""Of each stage, in what an average term costs."""
_SWEEPS = 12
_CROWDING_SWEEPS = 3
"""The rule about a copy's neighbours takes the most time, and is only looked at in one of so many."""
_OVERSHOOT = 1.5
_FAINTEST = 300
"""Of the exponents: a product of two such weights is still above 0."""


def tightened(terms: Terms, cutoff: float, budget: Budget) -> Terms | None:
    """Terms that leave less to gain from breaking the rules. None if they would take too much memory."""
    copies, size = terms.costs.shape
    if not terms.ties or not 0 < cutoff < np.inf or (len(terms.ties) + copies) * size**2 > _MOST_ENTRIES:
        return None
    dual = _Dual(terms, cutoff)
    for softness in _SOFTNESS * cutoff / (copies + len(terms.ties)):
        if budget.is_spent:
            break
        dual.ascend(softness, budget)
    return dual.terms()


@dataclass
class _End:
    """A pair as one of its copies sees it. Rows are for that copy's switches."""

    costs: Floats
    taken: Floats
    """What has been moved from the pair to the copy, by switch."""
    before: Floats
    """The same when the stage began."""
    weights: Floats
    """How likely each two switches then were, by what is left in the pair."""


class _Dual:
    def __init__(self, terms: Terms, cutoff: float) -> None:
        self._terms = terms
        # Anything dearer is ruled out anyway, and infinities do not subtract.
        self._most = 2 * cutoff
        copies, size = terms.costs.shape
        self._costs = np.minimum(terms.costs, self._most)
        self._prices = np.zeros(size)
        self._crowding = np.zeros((copies, size, size))
        """What a copy's neighbours each pay for a switch, by where the copy is. The copy gets it back once."""

        self._tables: dict[tuple[int, int], Floats] = {}
        self._weights: dict[tuple[int, int], float] = {}
        for tie in terms.ties:
            pair = tie.early, tie.late
            self._tables[pair] = self._tables.get(pair, 0) + tie.rows(np.arange(size))
            self._weights[pair] = max(tie.weight, self._weights.get(pair, tie.weight))
        self._pairs: dict[tuple[int, int], tuple[_End, _End]] = {}
        self._ends: list[list[tuple[_End, _End]]] = [[] for _ in range(copies)]
        for (early, late), table in self._tables.items():
            np.fill_diagonal(table, np.inf)
            costs, weights = np.minimum(table, self._most), np.empty((size, size))
            first = _End(costs, np.zeros(size), np.zeros(size), weights)
            second = _End(costs.T, np.zeros(size), np.zeros(size), weights.T)
            self._pairs[early, late] = first, second
            self._ends[early].append((first, second))
            self._ends[late].append((second, first))

    def terms(self) -> Terms:
        ties = []
        for pair, table in self._tables.items():
            left = np.where(table < np.inf, self._left_in(pair), np.inf)
            ties.append(Tie(*pair, left.__getitem__, partial(_least_with, left), left.min(axis=0), self._weights[pair]))
        costs = np.where(self._terms.costs < np.inf, self._own(), np.inf)
        return replace(self._terms, costs=costs, ties=ties, prices=self._prices)

    def ascend(self, softness: float, budget: Budget) -> None:
        for pair, both in self._pairs.items():
            left = self._left_in(pair)
            np.exp(np.maximum((left.min() - left) / softness, -_FAINTEST), out=both[0].weights)
            for end in both:
                end.before = end.taken
        crowded = self._costs - self._crowding.sum(axis=2)
        for sweep in range(_SWEEPS):
            if budget.is_spent:
                return
            for copy, ends in enumerate(self._ends):
                far = [_likelihood((other.before - other.taken) / softness) for _, other in ends]
                if len(ends) > 1 and sweep % _CROWDING_SWEEPS == 0:
                    self._spread_neighbours(copy, far, softness)
                    crowded[copy] = self._costs[copy] - self._crowding[copy].sum(axis=1)
                self._share_out(crowded[copy] + self._prices, [end for end, _ in ends], far, softness)
            self._price_switches(crowded + self._taken(), softness)

    def _share_out(self, own: Floats, ends: list[_End], far: list[Floats], softness: float) -> None:
        """Make a copy and its pairs agree on what each of its switches costs."""
        costs = [end.before - softness * np.log(end.weights @ there) for end, there in zip(ends, far, strict=True)]
        whole = own + sum(costs)
        share = (whole - whole.min()) / (len(ends) + 1)
        for end, cost in zip(ends, costs, strict=True):
            end.taken = cost - share

    def _spread_neighbours(self, copy: int, far: list[Floats], softness: float) -> None:
        weights = [end.weights for end, _ in self._ends[copy]]
        wanted = sum(each * there / (each @ there)[:, None] for each, there in zip(weights, far, strict=True))
        step = np.maximum(_OVERSHOOT * np.log(wanted + 1e-30), -np.minimum(self._crowding[copy] / softness, 20))
        self._crowding[copy] = np.maximum(self._crowding[copy] + softness * step, 0)
        factor = np.exp(-step)
        for each in weights:
            each *= factor

    def _price_switches(self, own: Floats, softness: float) -> None:
        for _ in range(3):
            shares = _likelihood((own + self._prices) / softness)
            wanted = (shares / shares.sum(axis=1, keepdims=True)).sum(axis=0)
            self._prices = np.maximum(self._prices + softness * np.log(wanted), 0)

    def _taken(self) -> Floats:
        return np.array([sum((end.taken for end, _ in ends), np.zeros(len(self._prices))) for ends in self._ends])

    def _own(self) -> Floats:
        return self._costs - self._crowding.sum(axis=2) + self._taken()  # type: ignore[no-any-return]

    def _left_in(self, pair: tuple[int, int]) -> Floats:
        first, second = self._pairs[pair]
        moved = first.taken[:, None] + second.taken
        return first.costs + self._crowding[pair[0]] + self._crowding[pair[1]].T - moved  # type: ignore[no-any-return]


def _likelihood(costs: Floats) -> Floats:
    """1 for the least in each row."""
    return np.exp(np.maximum(costs.min(axis=-1, keepdims=True) - costs, -_FAINTEST))  # type: ignore[no-any-return]


def _least_with(table: Floats, costs: Floats) -> Floats:
    return (table + costs).min(axis=1)  # type: ignore[no-any-return]
