"""How solving can end, and what counts as a better answer."""

import math
from dataclasses import replace

from secvne_ctl.model import Embedding, Rejected


def below(cost: float) -> float:
    """What counts as cheaper than a cost. A billionth of it is left for rounding, whatever its magnitude."""
    return cost * (1 - 1e-9)


class SolverError(RuntimeError):
    """A solver crashed or gave an invalid answer. It says nothing about whether the request fits."""


class NotLoaded(Exception):
    """The local search is needed, in a process that loads it only when told to. Call `load_local_search` first."""


def out_of_time() -> Rejected:
    return Rejected("no embedding was found within the time limit; one may still exist", proven=False)


NO_FIT = "what is left of the substrate cannot meet all the demands together"


def no_fit() -> Rejected:
    """Proven, but with no one part to blame."""
    return Rejected(NO_FIT, proven=True)


def concluded(best: Embedding | None, bound: float) -> Embedding:
    """An exact solver's answer, given the best that it found and a bound on all that it did not. Raises Rejected."""
    if not best:
        raise no_fit() if bound == math.inf else out_of_time()
    if bound >= below(best.objective):
        return replace(best, status="optimal", bound=best.objective)
    return replace(best, status="feasible", bound=float(f"{bound:.12g}"))
