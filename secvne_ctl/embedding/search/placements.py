"""Branch and bound over placements, many partial ones at a time.

The copies are placed in a fixed order. The value of a partial placement is what it has cost so far, plus the least
that the rest can cost. That rest is exact for a spanning forest of the request if copies could share switches; each
other link counts its cheapest hop, and a price on each switch stands in for the rule against sharing.
"""

from collections.abc import Generator

import numpy as np

from secvne_ctl.embedding.search.budget import Budget
from secvne_ctl.embedding.search.graph import Floats, Ints
from secvne_ctl.embedding.search.ties import Terms, Tie


class Placements:
    def __init__(self, plain: Terms, tight: Terms | None, budget: Budget) -> None:
        """`tight` terms may undervalue a complete placement, so that gets its value by the `plain` ones."""
        self.cutoff = np.inf
        """Placements of this value or more are passed over. Whoever finds a better embedding lowers it."""
        self.floor = np.inf
        """The least value of what was passed over for another reason, or has not been looked at."""
        self._terms = terms = tight or plain
        self._plain = plain if tight else None
        self._budget = budget
        self._level: list[int] = np.argsort(terms.order).tolist()
        self._ties: list[list[Tie]] = [[] for _ in terms.order]
        for tie in sorted(terms.ties, key=lambda tie: -tie.weight):
            self._ties[self._level[tie.late]].append(tie)
        self._prices = terms.prices
        self._own: list[Floats] = []
        self._promised: dict[int, Floats] = {}
        self.root = self._look_ahead()
        """No embedding costs less."""

    def best_first(self, width: int, keep: int) -> Generator[tuple[float, list[int]], None, None]:
        """Complete placements with their values. Of each `width` partial ones, the `keep` best successors are kept."""
        self.floor, back = np.inf, self._level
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
        level, size = placed.shape[1], len(self._prices)
        ties = self._ties[level]
        values = values - self._promised[level][placed[:, self._level[ties[0].early]] if ties else 0]
        if last := level == len(self._ties) - 1:
            # The prices of the switches that stay empty were never to be paid.
            values = values + self._prices.sum() - self._prices[placed].sum(axis=1)
        table = values[:, None] + (self._own[level] - self._prices if last else self._own[level])
        for tie in ties:
            table += tie.rows(placed[:, self._level[tie.early]])
        table[np.arange(len(placed))[:, None], placed] = np.inf

        flat = table.ravel()
        self._budget.used += 1 + flat.size * len(ties) / 10_000
        chosen = np.flatnonzero(flat < self.cutoff)
        if len(chosen) > keep:
            split = np.argpartition(flat[chosen], keep)
            self.floor, chosen = min(self.floor, flat[chosen[split[keep]]]), chosen[split[:keep]]
        placed, values = np.column_stack([placed[chosen // size], chosen % size]), flat[chosen]
        if last and self._plain and len(placed):
            values = self._plain.value(placed[:, self._level])
        ranked = np.argsort(values, kind="stable")
        return placed[ranked], values[ranked]

    def _look_ahead(self) -> float:
        """From the last copy back to the first. A copy's first tie is its link in the forest."""
        self._own = list(self._terms.costs[self._terms.order] + self._prices)
        root = -self._prices.sum()
        for level in reversed(range(len(self._ties))):
            if self._budget.is_late and not self._plain:
                return 0.0
            ties = self._ties[level]
            whole = self._own[level] + sum(tie.nearest for tie in ties[1:])
            if ties:
                self._promised[level] = ties[0].least_with(whole)
                early = self._level[ties[0].early]
                self._own[early] = self._own[early] + self._promised[level]
            else:
                self._promised[level] = whole.min(keepdims=True)
                root += whole.min()
        return float(root)
