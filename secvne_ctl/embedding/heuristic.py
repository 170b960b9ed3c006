"""A beam search over placements, of which the most promising are routed. It proves nothing, and needs no MILP."""

import math
import time
from dataclasses import replace

import numpy as np

from secvne_ctl.embedding.outcomes import below, out_of_time
from secvne_ctl.embedding.search.alternatives import Instance, Reading
from secvne_ctl.embedding.search.budget import Budget
from secvne_ctl.embedding.search.graph import DENSE
from secvne_ctl.embedding.search.metrics import estimates
from secvne_ctl.embedding.search.placements import Placements
from secvne_ctl.embedding.search.problem import Problem
from secvne_ctl.embedding.search.routing import Router, Routing, Solution
from secvne_ctl.model import Embedding, Rejected, Request, Restrictions, Substrate

_ROUTED = 8
"""Placements routed in search of a better one, once there is one."""
_RESTARTS = 4
_SMALL = 16
"""Up to this many commodities, routing may search around conflicts."""
_PROBLEMS = 24
"""With a policy."""


def solve(substrate: Substrate, request: Request, deadline: float, restrictions: Restrictions) -> Embedding:
    instance = Instance(substrate, request, restrictions)
    embedding, bound = search(instance, deadline)
    if embedding:
        return replace(embedding, bound=min(embedding.objective, bound))
    if time.monotonic() > deadline:
        raise out_of_time()
    raise Rejected("the heuristic found no embedding; one may still exist", proven=False)


def search(instance: Instance, deadline: float) -> tuple[Embedding | None, float]:
    """The best that it finds, and a bound on any."""
    best: Embedding | None = None
    stack, bound = [instance.candidates.choices], 0.0
    for number in range(_PROBLEMS):
        if not stack or (best and len(instance.request.links) > _SMALL):
            break
        problem = instance.problem(choices := stack.pop())
        bound = bound if number else _plain_bound(problem)
        if solution := _place_and_route(problem, below(best.objective) if best else math.inf, Budget(deadline)):
            reading = Reading(instance, choices, problem, solution)
            best = reading.embedding or best
            if not reading.embedding:
                stack += [*reading.branches(), reading.guess()]
    return best, bound


def _plain_bound(problem: Problem) -> float:
    """Each copy on its cheapest switch, and each commodity on its cheapest edge."""
    graph = problem.graph
    cheapest = {edges: graph.unit[edges.mask].min(initial=np.inf) for edges in {c.allowed for c in problem.commodities}}
    links = sum(c.bw * cheapest[c.allowed] + graph.hop for c in problem.commodities if not c.held)
    return float(problem.costs.min(axis=1).sum() + links)


def _place_and_route(problem: Problem, cutoff: float, budget: Budget) -> Solution | None:
    metrics, size, commodities = estimates(problem), problem.graph.size, len(problem.commodities)
    router, best = Router(problem, metrics, budget), None
    # On a large substrate, each partial placement costs a search for its distances.
    width = max(1, min(256, 8_000 // len(problem.copies)) if size <= DENSE else 64 // len(problem.copies))
    tries = max(1, min(4 * _ROUTED, 800 // (1 + commodities)))
    for _ in range(_RESTARTS):
        placements, patience = Placements(problem, metrics, budget), tries
        troubled: set[tuple[int, int]] = set()
        for value, placement in placements.best_first(width, keep=width):
            # The value is an estimate, which routing may beat by a little.
            if not patience or value >= 1.1 * cutoff:
                break
            routing = Routing(router, placement, cutoff)
            routing.in_turn()
            if commodities <= _SMALL and (routing.stuck or problem.twins):
                routing.by_conflicts(steps=100, bounded=False)
            if routing.best:
                best, cutoff = routing.best, below(routing.best.cost)
            if best and best.cost <= value * (1 + 1e-9):
                break
            patience = min(patience, _ROUTED if best else tries) - 1
            troubled.update((copy, placement[copy]) for c in routing.stuck for copy in (c.source, c.target))
        if cutoff < math.inf or budget.is_spent:
            break
        # Nothing could be routed. Look wider, or with a large request away from where it stuck.
        width, tries = (
            width * (2 if size <= DENSE or commodities <= _SMALL else 1),
            tries * (2 if commodities <= _SMALL else 1),
        )
        if commodities > _SMALL:
            problem.shun(troubled)
    return best
