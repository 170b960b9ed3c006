"""The solvers by name, and `embed`, which lets no unchecked answer out."""

import math
import time
from collections.abc import Callable
from functools import partial
from importlib import import_module

from secvne_ctl.defaults import DEFAULT_SOLVER, DEFAULT_TIME_LIMIT, SOLVERS
from secvne_ctl.embedding.explanation import explain
from secvne_ctl.embedding.outcomes import NO_FIT, SolverError
from secvne_ctl.model import UNRESTRICTED, Embedding, Rejected, Request, Restrictions, Substrate, violations

Solver = Callable[[Substrate, Request, float, Restrictions], Embedding]
"""Embeds a request before a deadline on `time.monotonic`, or raises Rejected."""

_MODULES = dict(zip(SOLVERS, ("exact", "engine", "heuristic", "dvine"), strict=True))


def solver_named(name: str, **options: float | None) -> Solver:
    """Loads its libraries, which takes most of a second and is not needed for anything else.

    The options are `radius` for dvine, and `effort` for milp.
    """
    if name not in _MODULES:
        raise ValueError(f"no solver {name!r}; choose from {', '.join(SOLVERS)}")
    solver: Callable[..., Embedding] = import_module(f"{__package__}.{_MODULES[name]}").solve
    return partial(solver, **{key: value for key, value in options.items() if value is not None})


def load_local_search() -> None:
    """Compiles it, or reads it from the cache. A solver does so itself when it first needs it."""
    import_module(f"{__package__}.annealing.compiled").load()


def embed(
    substrate: Substrate,
    request: Request,
    solver: str | Solver = DEFAULT_SOLVER,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    restrictions: Restrictions = UNRESTRICTED,
) -> Embedding:
    """The cheapest embedding that the solver finds in `time_limit` seconds (None: no limit), or Rejected.

    Working out what the tenant could change takes more solving. That is done, in what is left of the time limit, only
    when someone reads the refusal's `reason`.
    """
    solve = solver if callable(solver) else solver_named(solver)
    if time_limit is not None and not time_limit > 0:
        raise ValueError(f"the time limit must be above 0 seconds, not {time_limit}")
    deadline = time.monotonic() + (time_limit or math.inf)
    try:
        embedding = solve(substrate, request, deadline, restrictions)
    except Rejected as refusal:
        if refusal.brief == NO_FIT and not restrictions.places and not restrictions.paths:
            refusal.elaborate = partial(_explain, substrate, request, restrictions, deadline - time.monotonic())
        raise
    if broken := violations(substrate, request, embedding) or list(restrictions.violations(embedding)):
        who = "the solver" if callable(solver) else f"solver {solver}"
        raise SolverError(f"{who} gave an invalid embedding: {'; '.join(broken)}")
    return embedding


def _explain(substrate: Substrate, request: Request, restrictions: Restrictions, seconds: float) -> str:
    solve = solver_named(DEFAULT_SOLVER)
    return explain(substrate, request, lambda free, less, until: solve(free, less, until, restrictions), seconds)
