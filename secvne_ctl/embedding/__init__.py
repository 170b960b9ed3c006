"""The solvers, behind one interface: a substrate with what is left, and a request, give an embedding."""

from secvne_ctl.embedding.outcomes import SolverError, out_of_time
from secvne_ctl.embedding.solvers import DEFAULT_SOLVER, DEFAULT_TIME_LIMIT, SOLVERS, Solver, embed, solver_named

__all__ = [
    "DEFAULT_SOLVER",
    "DEFAULT_TIME_LIMIT",
    "SOLVERS",
    "Solver",
    "SolverError",
    "embed",
    "out_of_time",
    "solver_named",
]
