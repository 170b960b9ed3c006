"""The local search by itself. It proves nothing but what counting shows, and needs no MILP."""

import math
import time
from dataclasses import replace

from secvne_ctl.embedding.annealing import compiled
from secvne_ctl.embedding.annealing.runs import anneal
from secvne_ctl.embedding.detours import faster_first
from secvne_ctl.embedding.outcomes import below, no_fit, out_of_time
from secvne_ctl.embedding.search.alternatives import Instance, Reading
from secvne_ctl.model import Embedding, Rejected, Request, Restrictions, Substrate

_SMALL = 16
"""With more links than this, the first alternative that fits will do."""
_PROBLEMS = 24
"""With a policy."""


def solve(substrate: Substrate, request: Request, deadline: float, restrictions: Restrictions) -> Embedding:
    instance = Instance(substrate, request, restrictions)
    if (bound := instance.root.divided_bound) == math.inf:
        raise no_fit()
    deadline += compiled.await_loaded()
    if embedding := search(instance, deadline, effort=1, seed=0):
        return faster_first(substrate, request, replace(embedding, bound=min(embedding.objective, bound)), restrictions)
    if time.monotonic() > deadline:
        raise out_of_time()
    raise Rejected("the heuristic found no embedding; one may still exist", proven=False)


def search(instance: Instance, deadline: float, effort: float, seed: int) -> Embedding | None:
    """The best that it finds, under the alternatives of a policy that look best. The kernel must be loaded."""
    best: Embedding | None = None
    stack = [instance.candidates.choices]
    for _ in range(_PROBLEMS):
        if not stack or (best and len(instance.request.links) > _SMALL) or time.monotonic() > deadline:
            break
        problem = instance.problem(choices := stack.pop())
        cutoff = below(best.objective) if best else math.inf
        solution = anneal(problem, effort, seed, deadline) if problem.divided_bound < cutoff else None
        if solution and solution.cost < cutoff:
            reading = Reading(instance, choices, problem, solution)
            if not reading.embedding:
                stack += [*reading.branches(), reading.guess()]
            elif reading.embedding.objective < cutoff:
                best = reading.embedding
    return best
