"""The solvers by name, and `embed`, which lets no unchecked answer out."""

import math
import time
from collections.abc import Callable, Mapping

from secvne_ctl.embedding import formulation
from secvne_ctl.embedding.outcomes import SolverError
from secvne_ctl.model import UNRESTRICTED, Embedding, Request, Restrictions, Substrate, violations

Solver = Callable[[Substrate, Request, float, Restrictions], Embedding]
"""Embeds a request before a deadline on `time.monotonic`, or raises Rejected."""

SOLVERS: Mapping[str, Solver] = {"milp": formulation.solve, "paper": formulation.solve}
DEFAULT_SOLVER = "milp"
DEFAULT_TIME_LIMIT = 30.0


def embed(
    substrate: Substrate,
    request: Request,
    solver: str = DEFAULT_SOLVER,
    time_limit: float | None = DEFAULT_TIME_LIMIT,
    restrictions: Restrictions = UNRESTRICTED,
) -> Embedding:
    """The cheapest embedding that the solver finds in `time_limit` seconds (None: no limit), or Rejected."""
    if solver not in SOLVERS:
        raise ValueError(f"no solver {solver!r}; choose from {', '.join(SOLVERS)}")
    if time_limit is not None and not time_limit > 0:
        raise ValueError(f"the time limit must be above 0 seconds, not {time_limit}")
    embedding = SOLVERS[solver](substrate, request, time.monotonic() + (time_limit or math.inf), restrictions)
    if broken := violations(substrate, request, embedding) or list(restrictions.violations(embedding)):
        raise SolverError(f"solver {solver} gave an invalid embedding: {'; '.join(broken)}")
    return embedding
