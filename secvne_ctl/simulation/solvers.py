"""The solver of a configuration: one of ours, or a user's function."""

import sys
from collections.abc import Callable, Mapping
from functools import partial, reduce
from importlib import import_module
from pathlib import Path
from typing import Any

from secvne_ctl.embedding import SOLVERS, Solver, SolverError, solver_named
from secvne_ctl.model import Embedding, Rejected, Request, Restrictions, Substrate, priced
from secvne_ctl.model.restrictions import without
from secvne_ctl.simulation.scenario import Config
from secvne_ctl.spec import SpecError

Own = Callable[[Substrate, Request], Embedding | Mapping[str, Any] | None]


def solver_of(config: Config, folder: Path) -> Solver:
    if config.solver in SOLVERS:
        return solver_named(
            config.solver, radius=config.radius, effort=config.effort if config.solver == "milp" else None
        )
    return partial(_ask, config.solver, own_solver(config.solver, folder))


def own_solver(name: str, folder: Path) -> Own:
    module, _, function = name.partition(":")
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
    try:
        found: Any = reduce(getattr, function.split("."), import_module(module))
    except Exception as error:  # importing runs the user's code
        raise SpecError.at(name, None, f"cannot load this solver: {type(error).__name__}: {error}") from None
    if not callable(found):
        raise SpecError.at(name, None, "this solver is no function")
    return found  # type: ignore[no-any-return]


def _ask(
    name: str, own: Own, substrate: Substrate, request: Request, _: float, restrictions: Restrictions
) -> Embedding:
    """What is down has left the substrate that the function sees. We work out the figures of its answer."""
    try:
        answer = own(without(substrate, restrictions.avoid), request)
    except Rejected:
        raise
    except Exception as error:
        raise SolverError(f"solver {name} raised {type(error).__name__}: {error}") from error
    if answer is None:
        raise Rejected(f"{name} found no embedding", proven=False)
    try:
        found = answer if isinstance(answer, Embedding) else _read(answer)
        return priced(substrate, request.under(found.alternative), found.nodes, found.links, bound=0)
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise SolverError(f"solver {name} gave no embedding of this request in this substrate: {error!r}") from None


def _read(answer: Mapping[str, Any]) -> Embedding:
    nodes = {name: {"backup": None, **at} for name, at in answer["nodes"].items()}
    links = [{"backup": [], **link} for link in answer.get("links", ())]
    figures = dict.fromkeys(("objective", "bound", "cost", "revenue"), 0)
    return Embedding.from_dict({**answer, **figures, "status": "feasible", "nodes": nodes, "links": links})
