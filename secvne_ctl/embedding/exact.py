"""The default solver. It searches the placements itself, and leaves to the MILP only what that cannot settle."""

import math
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from secvne_ctl.embedding import heuristic
from secvne_ctl.embedding.candidates import Candidates
from secvne_ctl.embedding.engine import Milp
from secvne_ctl.embedding.outcomes import below, concluded
from secvne_ctl.embedding.search.alternatives import Instance, Reading
from secvne_ctl.embedding.search.budget import Budget
from secvne_ctl.embedding.search.graph import DENSE
from secvne_ctl.embedding.search.metrics import lower_bounds
from secvne_ctl.embedding.search.placements import Placements
from secvne_ctl.embedding.search.problem import Problem
from secvne_ctl.embedding.search.routing import Router, Routing, Solution
from secvne_ctl.model import Embedding, Part, Request, Restrictions, Side, Substrate, Switch, VirtualNode

_FIRST_TURN_STEPS = 300
_SECOND_TURN_STEPS = 50_000
_STEPS_A_SECOND = 10_000
_MOST_OPEN = 300
"""Placements that routing could not settle. With more, the MILP is the better tool."""
_MOST_APART = 100
"""With no more than this, each gets a MILP of its own, whose bounds are far tighter."""
_GLANCE_STEPS = 10
_ROUTING_STEPS = 700
"""For one placement. After that many, its MILP would have been as fast."""
_STEPS_A_MILP = 1_000
_NODES_A_MILP = 10
_VARIABLES_A_SECOND = 4_000
_MOST_VARIABLES = 150_000
"""Past these, HiGHS could not even be trusted to stop in time."""


def solve(
    substrate: Substrate, request: Request, deadline: float, restrictions: Restrictions, effort: int | None = None
) -> Embedding:
    """`effort` limits the work in steps. Unlike a deadline, it gives the same answer on a slow machine as on a fast."""
    # A little is left for checking the answer.
    deadline -= min(0.5, 0.02 * (deadline - time.monotonic()))
    return _Solver(Instance(substrate, request, restrictions), deadline).solve(effort)


class _Solver:
    def __init__(self, instance: Instance, deadline: float) -> None:
        self._instance = instance
        self._deadline = deadline
        self._best: Embedding | None = None
        self._bound = 0.0
        self._open: list[tuple[float, dict[Part, int]]] = []

    @property
    def _cutoff(self) -> float:
        return below(self._best.objective) if self._best else math.inf

    def solve(self, effort: int | None) -> Embedding:
        small = self._instance.graph.size <= DENSE and len(self._instance.request.links) <= 16
        # A turn that is cut short is done again, so a larger request gets a longer one.
        steps = _FIRST_TURN_STEPS * max(1, len(self._instance.request.nodes) / 4) ** 2
        finished = small and self._search(steps, self._left() / 10)
        if self._bound < self._cutoff:
            guess, bound = heuristic.search(self._instance, self._deadline)
            self._offer(guess)
            self._bound = max(self._bound, bound)
        if effort is None:
            self._prove(finished)
        else:
            self._spend(effort, finished)
        return concluded(self._best, self._bound)

    def _prove(self, finished: bool) -> None:
        """The search and the MILP take ever longer turns, since either can be the faster by far.

        The MILP's are in seconds, so without a time limit it gets just one, to the end.
        """
        everything, steps = self._instance.candidates, _SECOND_TURN_STEPS
        while not finished and len(self._open) < _MOST_OPEN and self._is_unsettled():
            alone = not self._fits_milp(everything)
            finished = self._search(math.inf, self._left()) if alone else self._search(steps, self._left() / 2)
            if self._deadline == math.inf:
                break
            if not finished and self._is_unsettled():
                seconds = min(steps / _STEPS_A_SECOND / 4, self._left() / 2)
                self._bound = max(self._bound, self._milp(everything, seconds))
            steps *= 4
        if finished and len(self._open) <= _MOST_APART:
            self._bound = max(self._bound, self._settle_one_by_one(_MOST_APART))
        elif self._is_unsettled():
            among = self._narrowed([places for _, places in self._open]) if finished else everything
            self._bound = max(self._bound, self._milp(among, self._left()))

    def _spend(self, effort: int, finished: bool) -> None:
        if not finished and self._is_unsettled():
            finished = self._search(effort, self._left())
        bound = self._settle_one_by_one(effort // _STEPS_A_MILP, _NODES_A_MILP)
        self._bound = max(self._bound, bound if finished else 0)
        if not self._best and self._is_unsettled():
            self._bound = max(self._bound, self._milp(self._instance.candidates, self._left(), _NODES_A_MILP))

    def _is_unsettled(self) -> bool:
        return self._bound < self._cutoff and self._left() > 0

    def _left(self) -> float:
        return self._deadline - time.monotonic()

    def _offer(self, embedding: Embedding | None) -> None:
        if embedding and embedding.objective < self._cutoff:
            self._best = embedding

    # The search

    def _search(self, steps: float, seconds: float) -> bool:
        """Whether it has looked at every placement that could be better, so that only the `_open` ones still can."""
        budget = Budget(min(self._deadline, time.monotonic() + seconds), steps)
        self._open, unseen = [], math.inf
        stack = [(0.0, self._instance.candidates.choices)]
        while stack and not budget.is_spent and len(self._open) < _MOST_OPEN:
            lower, choices = stack.pop()
            if lower >= self._cutoff:
                continue
            problem = self._instance.problem(choices)
            solution, floor, unsettled = self._search_problem(problem, budget)
            reading = solution and Reading(self._instance, choices, problem, solution)
            if solution and reading and not reading.embedding:
                least = max(lower, min(solution.cost, floor, *(bound for bound, _ in unsettled), math.inf))
                stack += [(least, branch) for branch in reading.branches()]
            else:
                self._offer(reading.embedding if reading else None)
                unseen = min(unseen, max(floor, lower))
                self._open += [(bound, dict(zip(problem.copies, at, strict=True))) for bound, at in unsettled]
        unseen = min([unseen, *(lower for lower, _ in stack)])
        self._open = [(bound, places) for bound, places in self._open if bound < self._cutoff]
        self._bound = max(self._bound, min([unseen, *(bound for bound, _ in self._open)]))
        return unseen >= self._cutoff

    def _search_problem(
        self, problem: Problem, budget: Budget
    ) -> tuple[Solution | None, float, list[tuple[float, list[int]]]]:
        """The best solution, a bound on the placements that were not reached, and those that stay open with theirs."""
        metrics = lower_bounds(problem)
        placements, router = Placements(problem, metrics, budget), Router(problem, metrics, budget)
        placements.cutoff, best = self._cutoff, None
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
                    if len(unsettled) >= _MOST_OPEN:
                        break
            candidates.close()
            if placements.floor >= placements.cutoff or len(unsettled) >= _MOST_OPEN:
                break
        while not budget.is_spent and (hopeful := [each for each in unsettled if each.steps < _ROUTING_STEPS]):
            routing = min(hopeful, key=lambda each: each.lower)
            work_on(routing, _GLANCE_STEPS + routing.steps / 2)
        bounds = [(float(each.lower), each.placement) for each in unsettled]
        cut_short = [bound for bound, _ in bounds] if budget.is_spent else []
        return best, min([placements.floor, *cut_short]), bounds

    # The MILP

    def _settle_one_by_one(self, most: int, nodes: int | None = None) -> float:
        """A MILP for each of the most promising open placements. Returns a bound on all that are open."""
        bounds = [
            max(bound, self._milp(self._narrowed([places]), self._left(), nodes))
            if rank < most and bound < self._cutoff
            else bound
            for rank, (bound, places) in enumerate(sorted(self._open, key=lambda each: each[0]))
        ]
        return min(bounds, default=math.inf)

    def _narrowed(self, placements: Sequence[Mapping[Part, int]]) -> Candidates:
        """Each copy only on the switches that it has in one of these placements."""
        candidates, names = self._instance.candidates, self._instance.graph.names
        places = defaultdict(set)
        for placement in placements:
            for copy, switch in placement.items():
                places[copy].add(names[switch])
        # A backup that some placement has not yet decided on may go anywhere.
        decided = set.intersection(*map(set, placements))

        def narrow(node: VirtualNode) -> dict[Side, list[Switch]]:
            sides = candidates.switches[node].items()
            return {
                side: [
                    s
                    for s in switches
                    if Part(node.name, side) not in decided or s.name in places[Part(node.name, side)]
                ]
                for side, switches in sides
            }

        return replace(candidates, switches={node: narrow(node) for node in candidates.switches})

    def _fits_milp(self, candidates: Candidates) -> bool:
        variables = sum(3 * len(hops) for sides in candidates.hops.values() for hops in sides.values())
        variables += sum(len(switches) for sides in candidates.switches.values() for switches in sides.values())
        return self._deadline == math.inf or variables <= min(
            _MOST_VARIABLES, max(3_000, _VARIABLES_A_SECOND * self._left())
        )

    def _milp(self, candidates: Candidates, seconds: float, nodes: int | None = None) -> float:
        """Returns a bound on what is left to find among these candidates."""
        if seconds <= 0 or not self._fits_milp(candidates):
            return 0
        instance, until = self._instance, min(self._deadline, time.monotonic() + seconds)
        milp = Milp(instance.substrate, instance.request, candidates, instance.held, strengthened=True)
        found, bound = milp.solve(until, self._cutoff, nodes)
        self._offer(found)
        return bound
