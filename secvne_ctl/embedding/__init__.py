"""The solvers, behind one interface: a substrate with what is left, and a request, give an embedding."""

from secvne_ctl.defaults import DEFAULT_SOLVER, DEFAULT_TIME_LIMIT, SOLVERS
from secvne_ctl.embedding.outcomes import NotLoaded, SolverError, out_of_time
from secvne_ctl.embedding.solvers import Solver, embed, load_local_search, solver_named

__all__ = [
    "DEFAULT_SOLVER",
    "DEFAULT_TIME_LIMIT",
    "SOLVERS",
    "NotLoaded",
    "Solver",
    "SolverError",
    "embed",
    "load_local_search",
    "out_of_time",
    "solver_named",
]
