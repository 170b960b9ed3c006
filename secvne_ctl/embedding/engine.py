"""Solves the MILP, and lets nothing out that rests on the engine's tolerances. `solve` is the solver `paper`.

Those tolerances are absolute, while our figures span twenty orders of magnitude. So the formulation scales each
constraint to 1, and the objective is scaled here, to the size of the answer.
"""

import contextlib
import math
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import mip

from secvne_ctl.embedding.candidates import Candidates
from secvne_ctl.embedding.detours import faster_first
from secvne_ctl.embedding.formulation import Formulation, Limit
from secvne_ctl.embedding.outcomes import SolverError, below, concluded
from secvne_ctl.model import Embedding, Part, Path, Rejected, Request, Restrictions, Substrate

_SCALED = 2.0**17
"""What the answer should cost, as the engine sees it."""
_LEAST_SCALED = 2.0**12
"""Below this, the engine cannot tell apart two costs that differ by a billionth."""
_MOST_SCALED = 2.0**30
"""A dearer variable is taken to cost this, which only lowers the bound."""
_NOISE = 1e-7
"""By how much the engine's objective may fall short of its solution's, since it may stretch a constraint."""
_ROUNDS = 8


class Result(NamedTuple):
    embedding: Embedding | None
    bound: float
    """On every embedding among the candidates. Infinite if there is none."""


def solve(substrate: Substrate, request: Request, deadline: float, restrictions: Restrictions) -> Embedding:
    candidates = Candidates.of(substrate, request, restrictions)
    embedding = concluded(*Milp(substrate, request, candidates, restrictions.paths).solve(deadline))
    return faster_first(substrate, request, embedding, restrictions)


@dataclass(frozen=True)
class Milp:
    substrate: Substrate
    request: Request
    candidates: Candidates
    held: Mapping[Part, tuple[Path, ...]]
    strengthened: bool = False

    def solve(self, deadline: float, cutoff: float = math.inf, nodes: int | None = None) -> Result:
        """Looks only for what is cheaper than `cutoff`, so the bound is no higher. `nodes` limits the branching."""
        best, bound, expected = None, 0.0, cutoff
        tightened: set[Limit] = set()
        for _ in range(_ROUNDS):
            found, lower, overrun, is_precise = self._round(deadline, cutoff, nodes, expected, frozenset(tightened))
            if not tightened:
                bound = max(bound, lower)
            if found and not overrun and (not best or found.objective < best.objective):
                best = found
            if not found or (is_precise and overrun <= tightened):
                break
            expected = found.objective
            # A limit that the engine has stretched is solved again with a margin. That proves nothing any more.
            tightened |= overrun if is_precise else set()
        return Result(best, bound)

    def _round(
        self, deadline: float, cutoff: float, nodes: int | None, expected: float, tightened: frozenset[Limit]
    ) -> tuple[Embedding | None, float, set[Limit], bool]:
        """An answer, a bound, the limits that the answer exceeds, and whether the objective's scale suited it.

        HiGHS is the faster engine. On the rare model that its presolve gets wrong, it says so, and CBC takes over.
        """
        for engine in (mip.HIGHS, mip.CBC):
            model = mip.Model(solver_name=engine)
            model.verbose = 0
            try:
                formulation = Formulation(
                    model, self.substrate, self.request, self.candidates, self.held, deadline, tightened
                )
                if self.strengthened and not self.candidates.is_placed:
                    formulation.strengthen()
                if formulation.is_fine_grained and engine == mip.HIGHS:
                    # It has called such models infeasible that were not.
                    model.solver._set_string_option_value("presolve", "off")
                if cutoff < math.inf:
                    _only_prove(model, self.candidates.is_placed)
                scale = _minimise(model, formulation.cpu_bandwidth_and_hops(), expected)
                is_solved, lower = _run(model, deadline, cutoff * scale, nodes)
            except Rejected:  # out of time
                return None, 0.0, set(), True
            except mip.InterfacingError:
                continue
            found = formulation.embedding() if is_solved else None
            upper = min(cutoff, found.objective if found else math.inf)
            is_precise = upper == 0 or upper * scale >= _LEAST_SCALED
            lower = (lower if is_precise else max(0, lower - 1e-9 * _LEAST_SCALED)) / scale
            if is_precise and lower >= below(upper) * (1 - _NOISE):
                lower = upper
            return found, lower, formulation.exceeded_by(found) if found else set(), is_precise
        raise SolverError("neither HiGHS nor CBC could solve the model")


def _minimise(model: mip.Model, costs: mip.LinExpr, expected: float) -> float:
    """Returns the scale. With nothing to expect yet, it goes by the dearest variable."""
    size = expected if expected < math.inf else max(costs.expr.values(), default=0)
    scale = _SCALED / 2.0 ** max(math.frexp(size)[1], -900) if size else 1.0
    scaled = {variable: min(cost * scale, _MOST_SCALED) for variable, cost in costs.expr.items()}
    model.objective = mip.minimize(mip.LinExpr(expr=scaled))
    return scale


def _run(model: mip.Model, deadline: float, cutoff: float, nodes: int | None) -> tuple[bool, float]:
    """Whether the engine has a solution, and its bound."""
    model.preprocess = 0  # CBC's has called feasible models infeasible; HiGHS ignores this
    model.max_mip_gap = 0  # the default would call an answer optimal that is 0.01% off
    if cutoff < math.inf:
        model.cutoff = cutoff
    if (seconds := deadline - time.monotonic()) <= 0:
        return False, 0
    match status := model.optimize(max_seconds=seconds, max_nodes=nodes or mip.INT_MAX):
        case mip.OptimizationStatus.OPTIMAL:
            return True, model.objective_value
        case mip.OptimizationStatus.FEASIBLE | mip.OptimizationStatus.NO_SOLUTION_FOUND:
            # python-mip's own `objective_bound` is None without a solution.
            bound = model.solver.get_objective_bound()
            return status is mip.OptimizationStatus.FEASIBLE, bound if 0 < bound < 1e30 else 0
        # HiGHS's "unbounded or infeasible" comes as UNBOUNDED, and no cost here is negative.
        case mip.OptimizationStatus.INFEASIBLE | mip.OptimizationStatus.UNBOUNDED:
            return False, math.inf
    raise SolverError(f"{model.solver_name} ended with status {status.name}")


def _only_prove(model: mip.Model, is_placed: bool) -> None:
    """With a good answer at hand, HiGHS's own hunt for one is mostly wasted. python-mip has no setting for that."""
    if model.solver_name.upper() == mip.HIGHS.upper():
        for option in ("rins", "rens", "root_reduced_cost", "feasibility_jump"):
            with contextlib.suppress(mip.InterfacingError):  # each came with some release
                model.solver._set_bool_option_value(f"mip_heuristic_run_{option}", False)
        for option in ("mip_allow_restart", "mip_detect_symmetry"):
            model.solver._set_bool_option_value(option, False)
        model.solver._set_double_option_value("mip_heuristic_effort", 0)
        model.solver._set_int_option_value("mip_pscost_minreliable", 0)
        if is_placed:
            # These models are small, and branching settles them sooner than presolve and a pool of cuts do.
            model.solver._set_string_option_value("presolve", "off")
            model.solver._set_int_option_value("mip_pool_soft_limit", 1)
