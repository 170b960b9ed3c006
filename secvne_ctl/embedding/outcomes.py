"""How solving can end without an answer."""

from secvne_ctl.model import Rejected


class SolverError(RuntimeError):
    """A solver crashed or gave an invalid answer. It says nothing about whether the request fits."""


def out_of_time() -> Rejected:
    return Rejected("no embedding was found within the time limit; one may still exist", proven=False)


NO_FIT = "what is left of the substrate cannot meet all the demands together"


def no_fit() -> Rejected:
    """Proven, but with no one part to blame."""
    return Rejected(NO_FIT, proven=True)
