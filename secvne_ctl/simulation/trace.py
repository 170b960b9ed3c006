"""A recorded workload: `arrivals` of `time` and `request`, and perhaps the `substrate` that they came to."""

from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from secvne_ctl.model import Request, Substrate
from secvne_ctl.spec import Document, Problem, SpecError, read_request
from secvne_ctl.spec.fields import Spec
from secvne_ctl.spec.quantities import read_number
from secvne_ctl.spec.substrate import read_substrate


@dataclass(frozen=True)
class Arrival:
    time: float
    request: Request


class _ArrivalSpec(Spec):
    time: Annotated[float, Field(ge=0, le=1e15), BeforeValidator(read_number)]
    request: Any


class _TraceSpec(Spec):
    substrate: Any = None
    arrivals: list[_ArrivalSpec] = Field(min_length=1)


def is_trace(document: Document) -> bool:
    return isinstance(document.data, dict) and any(key.lower() == "arrivals" for key in document.data)


def read_trace(document: Document) -> tuple[Substrate | None, tuple[Arrival, ...]]:
    """The arrivals come in the order of their times."""
    spec = document.read(_TraceSpec, lambda _: ())
    problems: list[Problem] = []
    arrivals = []
    for number, arrival in enumerate(spec.arrivals):
        try:
            part = document.part(arrival.request, "arrivals", number, "request")
            arrivals.append(Arrival(arrival.time, read_request(part, default_name=f"r{number}")))
        except SpecError as error:
            problems += error.problems
    if problems:
        raise document.error(problems)
    substrate = None if spec.substrate is None else read_substrate(document.part(spec.substrate, "substrate"))
    return substrate, tuple(sorted(arrivals, key=lambda arrival: arrival.time))
