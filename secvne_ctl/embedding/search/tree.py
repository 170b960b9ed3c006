"""The exact search: over a policy's options, then the clouds of each side, then placements, then their conflicts."""

import math
from dataclasses import dataclass, field
from functools import cached_property

from secvne_ctl.embedding.outcomes import below
from secvne_ctl.embedding.search.alternatives import Instance, Reading
from secvne_ctl.embedding.search.budget import Budget
from secvne_ctl.embedding.search.graph import DENSE
from secvne_ctl.embedding.search.metrics import Metrics, lower_bounds
from secvne_ctl.embedding.search.placements import Placements
from secvne_ctl.embedding.search.problem import Problem
from secvne_ctl.embedding.search.relaxation import tightened
from secvne_ctl.embedding.search.routing import Router, Routing, Solution
from secvne_ctl.embedding.search.ties import Terms
from secvne_ctl.model import Embedding, Part

MOST_OPEN = 300
"""Placements that routing could not settle. With more, the MILP is the better tool."""
_GLANCE_STEPS = 10
_ROUTING_STEPS = 700
"""For one placement. After that many, its MILP would have been as fast."""
_LEAST_TIGHTENED = 6
"""With fewer copies, the search is over before a tighter bound has paid for itself."""

Open = list[tuple[float, dict[Part, int]]]
"""Placements that may still be better, each with its bound."""


@dataclass
class Findings:
    cutoff: float
    """What is left to look for costs less."""
    best: Embedding | None = None
    unseen: float = math.inf
    """A bound on the placements that were not reached."""
    open: Open = field(default_factory=list)

    @property
    def is_complete(self) -> bool:
        """Whether only the open placements can still be better."""
        return self.unseen >= self.cutoff

    @property
    def bound(self) -> float:
        return min([self.unseen, *(bound for bound, _ in self.open)])


class Tree:
    """Each search starts at the root again, but keeps what was worked out there."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._root = list(map(_Division, instance.root.divisions))

    def tighten(self, cutoff: float, budget: Budget) -> None:
        for division in self._root:
            division.tighten(cutoff, budget)

    def search(self, cutoff: float, budget: Budget) -> Findings:
        instance, found = self._instance, Findings(cutoff)
        stack = [(0.0, instance.candidates.choices)]
        while stack and not budget.is_spent and len(found.open) < MOST_OPEN:
            lower, choices = stack.pop()
            if lower >= found.cutoff:
                continue
            problem = instance.problem(choices)
            solution, here = None, Findings(found.cutoff)
            for division in self._root if problem is instance.root else map(_Division, problem.divisions):
                solution = division.search(here, budget) or solution
            reading = solution and Reading(instance, choices, problem, solution)
            if solution and reading and not reading.embedding:
                stack += [(max(lower, min(solution.cost, here.bound)), branch) for branch in reading.branches()]
                continue
            if reading and reading.embedding:
                found.best, found.cutoff = reading.embedding, below(reading.embedding.objective)
            found.unseen = min(found.unseen, max(here.unseen, lower))
            found.open += here.open
        found.unseen = min([found.unseen, *(lower for lower, _ in stack)])
        found.open = [(bound, places) for bound, places in found.open if bound < found.cutoff]
        return found


class _Division:
    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._tight: Terms | None = None

    @cached_property
    def _metrics(self) -> Metrics:
        return lower_bounds(self._problem)

    @cached_property
    def _plain(self) -> Terms:
        return Terms.of(self._problem, self._metrics)

    def tighten(self, cutoff: float, budget: Budget) -> None:
        if not self._tight and len(self._problem.copies) >= _LEAST_TIGHTENED and self._problem.plain_bound < cutoff:
            self._tight = tightened(self._plain, cutoff, budget)

    def search(self, found: Findings, budget: Budget) -> Solution | None:
        """Returns its best solution below the cutoff, and adds the rest to the findings."""
        problem = self._problem
        if problem.plain_bound >= found.cutoff:
            return None
        placements, router = Placements(self._plain, self._tight, budget), Router(problem, self._metrics, budget)
        placements.cutoff, best = found.cutoff, None
        unsettled: list[Routing] = []

        def work_on(routing: Routing, steps: float) -> None:
            nonlocal best, unsettled
            routing.cutoff, first = placements.cutoff, not routing.steps
            routing.by_conflicts(steps)
            if first and routing.lower < math.inf:
                routing.in_turn()
                unsettled.append(routing)
            if routing.best and routing.cutoff < placements.cutoff:
                best, placements.cutoff = routing.best, routing.cutoff
            unsettled = [each for each in unsettled if each.lower < placements.cutoff]

        size, copies = problem.graph.size, len(problem.copies)
        width = 20_000 // size if size <= DENSE else max(1, 40_000 // size)
        seen = set()
        # A narrow pass first, for a cutoff that spares the full one most of its work.
        for each_width, keep in ((min(width, 32),) * 2, (width, max(width, min(width * size, 4_000_000 // copies**2)))):
            candidates = placements.best_first(each_width, keep)
            for _, placement in candidates:
                if (key := tuple(placement)) not in seen:
                    seen.add(key)
                    work_on(Routing(router, placement, placements.cutoff), _GLANCE_STEPS)
                    if len(unsettled) >= MOST_OPEN:
                        break
            candidates.close()
            if placements.floor >= placements.cutoff or len(unsettled) >= MOST_OPEN:
                break
        while not budget.is_spent and (hopeful := [each for each in unsettled if each.steps < _ROUTING_STEPS]):
            routing = min(hopeful, key=lambda each: each.lower)
            work_on(routing, _GLANCE_STEPS + routing.steps / 2)
        bounds = [float(each.lower) for each in unsettled]
        found.cutoff = placements.cutoff
        found.unseen = min([found.unseen, placements.floor, *(bounds if budget.is_spent else ())])
        for bound, each in zip(bounds, unsettled, strict=True):
            found.open.append((bound, dict(zip(problem.copies, each.placement, strict=True))))
        return best
