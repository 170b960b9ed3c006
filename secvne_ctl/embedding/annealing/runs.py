"""Runs of the annealing on one problem. Work is counted, not timed, so a seed gives one result on any machine."""

import math
import random
import time
from collections.abc import Sequence
from functools import cached_property
from itertools import count
from typing import NamedTuple

from secvne_ctl.embedding.annealing import compiled
from secvne_ctl.embedding.annealing.encoding import best_of, state_of
from secvne_ctl.embedding.annealing.state import State, restart
from secvne_ctl.embedding.outcomes import below
from secvne_ctl.embedding.search.budget import Budget
from secvne_ctl.embedding.search.graph import DENSE
from secvne_ctl.embedding.search.metrics import Metrics, rough_bounds
from secvne_ctl.embedding.search.placements import Placements
from secvne_ctl.embedding.search.problem import Problem
from secvne_ctl.embedding.search.routing import Solution
from secvne_ctl.embedding.search.ties import Terms

# A unit of work is about a look at one edge, or 10 ns.
_WORK_A_COPY = 150_000
_WORK_A_PROTECTED_COPY = 900_000
"""Paths that must keep apart make most moves need routing."""
_MOST_WORK = 100_000_000
_WORK_A_PAIR = 10_000
"""For each pair of copies, in one run. A small request gains more from many runs than from long ones."""
_SLICE = 1_000_000
"""Between two looks at the clock."""
_LEAST_RUNS = 3
_AGREEING_RUNS = 5
"""So many that end at the best cost are taken to have found the optimum."""
_CLOSE, _LOOSE = 1.03, 1.25
"""A cost this close to the bound ends the search, and one this far gets three times the runs, unless they are long."""
_SHORT = 3_000_000
_BEAM = 64
"""Partial placements at a time, divided by the copies. Each costs a search for its distances."""
_RETRIES = 12
"""Further runs, while none has found anything."""
_HEATS = 1, 3, 1, 9
"""Runs take turns at starting so much hotter, to leave a layout that only looks good by its distances."""


class _Phase(NamedTuple):
    """The first and the last temperature and price of a conflict, in what an average part costs."""

    is_routing: bool
    share: float
    temperatures: tuple[float, float]
    prices: tuple[float, float] = 0.1, 0.5

    def times(self, heat: float, scale: float) -> "_Phase":
        (hot, cold), (low, high) = self.temperatures, self.prices
        return self._replace(temperatures=(hot * heat * scale, cold * scale), prices=(low * scale, high * scale))


# Shortest distances alone settle the rough layout, many times faster than routing could.
_PHASES = _Phase(False, 0.1, (1.2, 0.12)), _Phase(True, 0.9, (0.8, 0.08))
_POLISHING = (_Phase(True, 0.25, (0.1, 0.02), (0.5, 0.5)),)


def anneal(problem: Problem, effort: float, seed: int, deadline: float) -> Solution | None:
    """The best of some runs. The kernel must be loaded."""
    is_protected, free = bool(problem.twins or problem.detours), sum(not c.held for c in problem.commodities)
    # Healing leaves few parts to decide on, and needs no more work than a request of that size.
    copies = max(1, min(len(problem.copies), len(problem.movable) + free))
    total = effort * min(_MOST_WORK, copies * (_WORK_A_PROTECTED_COPY if is_protected else _WORK_A_COPY))
    work = min(total / _LEAST_RUNS, math.sqrt(effort) * _WORK_A_PAIR * copies * max(copies, 6))
    annealers = [_Annealer(division, work, deadline) for division in problem.divisions]
    runs = max(len(annealers), round(total / work))
    best: Solution | None = None
    agreeing = 0
    for run in count():
        if best:
            annealers = [each for each in annealers if each.problem.plain_bound < below(best.cost)]
            is_loose = total <= _SHORT and best.cost > _LOOSE * problem.divided_bound
            is_close = effort <= 1 and best.cost < _CLOSE * problem.divided_bound
            if is_close or run >= runs * (3 if is_loose else 1) or agreeing >= _AGREEING_RUNS * effort:
                break
        if not annealers or run >= runs + _RETRIES or time.monotonic() > deadline:
            break
        annealer, heat = annealers[run % len(annealers)], _HEATS[run // len(annealers) % len(_HEATS)]
        # Every other retry cares ever less for the cost, since all that is valid may be dear.
        scale = 2 ** (1 + run - runs) if not best and run >= runs and (run - runs) % 2 else 1
        cost = annealer.run(heat, scale, f"{seed} {run}")
        if cost < (below(best.cost) if best else math.inf):
            best, agreeing = annealer.best(), 1
        elif best and below(cost) <= best.cost:
            agreeing += 1
    return best


class _Annealer:
    def __init__(self, problem: Problem, work: float, deadline: float) -> None:
        self.problem = problem
        self._work = work
        self._deadline = deadline

    @cached_property
    def _metrics(self) -> Metrics:
        return rough_bounds(self.problem)

    @cached_property
    def _state(self) -> State:
        return state_of(self.problem, self._metrics)

    @cached_property
    def _beam(self) -> list[int] | None:
        """A placement to polish, on a substrate so large that a hot run would spend its work on distances alone."""
        graph = self.problem.graph
        if graph.size <= DENSE or graph.size * len(graph.tails) <= _LEAST_RUNS * self._work:
            return None
        placements = Placements(Terms.of(self.problem, self._metrics), None, Budget(self._deadline))
        width = max(1, _BEAM // len(self.problem.copies))
        return next((placement for _, placement in placements.best_first(width, keep=width)), None)

    def run(self, heat: float, scale: float, seed: str) -> float:
        """Returns the cost of the best that it found, which is infinite if that is nothing."""
        dice, placement = random.Random(seed), self._beam or self.problem.matching
        if not placement or time.monotonic() > self._deadline:
            return math.inf
        for phase in _POLISHING if self._beam else _PHASES:
            self._cool(placement, phase.times(heat, scale), dice)
            placement = self._state.copies["at"].tolist()
        return float(self._state.search["best"][0])

    def best(self) -> Solution:
        return best_of(self._state, self.problem)

    def _cool(self, placement: Sequence[int], phase: _Phase, dice: random.Random) -> None:
        state, work = self._state, phase.share * self._work
        self._start(placement, is_routing=False, price=1)
        # What has no path yet costs nothing.
        cost = max(float(state.search["cost"][0]), self.problem.plain_bound)
        average = cost / (len(state.copies) + len(state.commodities)) or 1.0
        self._start(placement, phase.is_routing, average * phase.prices[0])
        slices = math.ceil(work / _SLICE)
        for number in range(slices):
            if time.monotonic() > self._deadline:
                return
            hot, cold, low, high = (
                average * first * (last / first) ** (each / slices)
                for first, last in (phase.temperatures, phase.prices)
                for each in (number, number + 1)
            )
            compiled.kernel()(state, dice.getrandbits(32), int(work / slices), hot, cold, low, high)

    def _start(self, placement: Sequence[int], is_routing: bool, price: float) -> None:
        restart(state := self._state, placement, is_routing)
        while state.search["placed"][0] < len(placement) and time.monotonic() <= self._deadline:
            compiled.kernel()(state, 0, _SLICE, 0, 0, price, price)
