"""Reads the figures of a topology's nodes and edges, and fills in those that are missing."""

import random
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from secvne_ctl.defaults import IMPORT_DEFAULTS
from secvne_ctl.model.amounts import exactly
from secvne_ctl.spec.errors import MAX_PROBLEMS, Problem, SpecError, quoted
from secvne_ctl.spec.topology.distances import Unit
from secvne_ctl.spec.topology.graph import Edge, Graph, Node
from secvne_ctl.spec.topology.ranges import Range


@dataclass(frozen=True)
class Defaults:
    """For what the source does not say."""

    cpu: float | Range = IMPORT_DEFAULTS["cpu"]
    bw: float | Range = IMPORT_DEFAULTS["bw"]
    sec: float | Range = IMPORT_DEFAULTS["sec"]
    trust: float | Range = IMPORT_DEFAULTS["trust"]
    cloud_by: str | None = None
    """The attribute of a node whose value is its cloud."""
    delay: float | Range | None = None
    seed: int = 0
    bw_unit: str | None = None
    """Of a bandwidth that is a bare number, such as `bit/s`."""
    coordinates: Unit | None = None
    distances: bool = True
    """Whether lengths and coordinates give delays."""


class Values:
    """It collects the values that cannot be read, so that one error has them all."""

    def __init__(self, graph: Graph, defaults: Defaults) -> None:
        self._graph = graph
        self._defaults = defaults
        self._problems: list[Problem] = []
        self._dice: dict[tuple[str, str], random.Random] = {}

    def read(self, of: Node | Edge, place: str, name: str, read: Callable[[Any], float]) -> float | None:
        """The attribute of that name. None if it is missing, or if it is bad and has been reported."""
        if not (given := of.attributes.take_all(name)):
            return None
        try:
            if other := [value for value in given if value != given[0]]:
                raise ValueError(f"is both {quoted(given[0])} and {quoted(other[0])}; keep one")
            return read(given[0])
        except ValueError as error:
            self.report(of, f"{place}: {name}", str(error))
            return None

    def or_default(self, value: float | None, owners: str, name: str) -> float:
        if value is not None:
            return value
        default: float | Range = getattr(self._defaults, name)
        if not isinstance(default, Range):
            self._graph.summary.count(f"{owners} given {name} {exactly(default)}")
            return default
        self._graph.summary.count(f"{owners} given {name} {default}, drawn with seed {self._defaults.seed}")
        # Each figure has dice of its own, so that one more range leaves the others' draws as they were.
        if (owners, name) not in self._dice:
            self._dice[owners, name] = random.Random(f"{owners} {name} {self._defaults.seed}")
        return default.draw(self._dice[owners, name])

    def report(self, of: Node | Edge, place: str, message: str) -> None:
        self._problems.append(Problem(self._graph.source, of.line, place, message))

    def raise_problems(self) -> None:
        if self._problems[MAX_PROBLEMS:]:
            self._problems[MAX_PROBLEMS:] = [Problem(self._graph.source, None, "", f"more than {MAX_PROBLEMS} errors")]
        if self._problems:
            raise SpecError(self._problems)
