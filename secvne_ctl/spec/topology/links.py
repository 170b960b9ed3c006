"""A topology's edges as a substrate's links: one for each pair of switches."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from secvne_ctl.model.amounts import DECIMALS, figure
from secvne_ctl.spec.errors import quoted
from secvne_ctl.spec.fields import MAX_AMOUNT, MAX_DELAY, Bandwidth, Delay, Level
from secvne_ctl.spec.quantities import is_number, read_number
from secvne_ctl.spec.topology.distances import KM_PER_MS, LENGTHS, Positions, read_length
from secvne_ctl.spec.topology.graph import Edge, Graph
from secvne_ctl.spec.topology.ranges import reader
from secvne_ctl.spec.topology.speeds import speed_in
from secvne_ctl.spec.topology.values import Defaults, Values

_LABELS = ("LinkLabel", "label", "LinkType")
# As Mbit/s these are 1 and 100 Tbit/s, so they are more likely bit/s. SNDlib, which has no unit, gets above the first.
_DOUBTFUL_MBITS, _IMPLAUSIBLE_MBITS = 1e6, 1e8
_ROUNDING = 0.05
"""By how much a label may differ from a figure and mean the same, as OC-48 and 2.5G do."""


@dataclass(frozen=True)
class _Line:
    """An edge, with its figures read."""

    edge: Edge
    bw: float
    sec: float
    delay: float


class Links:
    def __init__(self, graph: Graph, names: Mapping[str, str], defaults: Defaults, values: Values) -> None:
        self._graph = graph
        self._summary = graph.summary
        self._names = names
        self._defaults = defaults
        self._values = values

    def __iter__(self) -> Iterator[dict[str, Any]]:
        pairs: defaultdict[frozenset[str], list[_Line]] = defaultdict(list)
        for edge in self._graph.edges:
            if edge.source == edge.target:
                self._summary.count("links from a switch to itself, left out")
            else:
                pairs[frozenset((edge.source, edge.target))].append(self._line(edge))
        return map(self._merged, pairs.values())

    def _place(self, edge: Edge) -> str:
        return f"link between {quoted(self._names[edge.source])} and {quoted(self._names[edge.target])}"

    def _line(self, edge: Edge) -> _Line:
        place, values = self._place(edge), self._values
        bw = values.or_default(self._bandwidth(edge, place), "links", "bw")
        sec = values.or_default(values.read(edge, place, "sec", reader(Level)), "links", "sec")
        if (delay := self._delay(edge, place)) is None and self._defaults.delay is None:
            self._summary.count("links without a delay, which count as 0 ms")
            delay = 0
        return _Line(edge, bw, sec, values.or_default(delay, "links", "delay"))

    def _merged(self, lines: list[_Line]) -> dict[str, Any]:
        ways: defaultdict[str | None, list[float]] = defaultdict(list)
        for line in lines:
            ways[line.edge.source if line.edge.is_directed else None].append(line.bw)
        both, one_way = ways.pop(None, []), list(ways.values())
        count = self._summary.count
        if parallel := len(both) + max(map(len, one_way), default=0) - 1:
            count("parallel links merged into another, their bw added", times=parallel)
        if len(one_way) == 2:
            count("links made of two directions, with the bw of the narrower")
        elif one_way:
            count("one-way links, made two-way")
        # A frame may take any of the merged links.
        if len({(line.sec, line.delay) for line in lines}) > 1:
            count("merged links given the lowest sec and the longest delay of their parts")

        edge, delay = lines[0].edge, max(line.delay for line in lines)
        bw = round(sum(both) + min(map(sum, one_way), default=0), DECIMALS)
        for name, value, most in (("bw", bw, MAX_AMOUNT), ("delay", delay, MAX_DELAY)):
            if value > most:
                self._values.report(edge, f"{self._place(edge)}: {name}", f"comes to more than {figure(most)}")
        ends = [self._names[edge.source], self._names[edge.target]]
        return {"between": ends, "bw": bw, "sec": min(line.sec for line in lines)} | ({"delay": delay} if delay else {})

    def _bandwidth(self, edge: Edge, place: str) -> float | None:
        stated = self._stated_bandwidth(edge, place)
        labels = [str(edge.attributes.take(name)) for name in _LABELS if name in edge.attributes]
        label, speed = next(((label, speed) for label in labels if (speed := speed_in(label))), ("", None))
        # Where the Topology Zoo has 0, it does not know.
        if speed and (stated is None or (stated == 0 and "bw" not in edge.attributes)):
            example = f"{quoted(label)} as {figure(speed.bw)}"
            self._summary.count(f"links whose bw is {speed.reading} in their label", example)
            return speed.bw
        if stated is None and labels:
            self._summary.count("links whose label names no speed", quoted(labels[0]))
        elif stated is not None and speed and not math.isclose(stated, speed.bw, rel_tol=_ROUNDING):
            example = f"{quoted(label)} has {figure(stated)}"
            self._summary.count("links whose label names another speed than the one taken", example)
        return stated

    def _stated_bandwidth(self, edge: Edge, place: str) -> float | None:
        """The first of the attributes that is above 0. Only our own `bw` means 0 if another says more."""
        unit = edge.attributes.take("LinkSpeedUnits")
        readers = {
            "LinkSpeedRaw": lambda value: _in_unit(value, "bit/s"),
            "LinkSpeed": lambda value: _in_unit(value, unit or self._defaults.bw_unit),
            **dict.fromkeys(("bw", "bandwidth", "capacity"), self._in_mbits),
        }
        bw = None
        for name in filter(edge.attributes.__contains__, readers):
            if (bw := self._values.read(edge, place, name, readers[name])) != 0 or name == "bw":
                break
        # It is LinkSpeedRaw once more.
        edge.attributes.take("LinkSpeed")
        return bw

    def _in_mbits(self, value: Any) -> float:
        if self._defaults.bw_unit or not is_number(value):
            return _in_unit(value, self._defaults.bw_unit)
        if read_number(value) >= _IMPLAUSIBLE_MBITS:
            raise ValueError(
                f"{quoted(value)} is too much, since a bare number is Mbit/s; "
                "write its unit, or give --bw-unit bit/s (or Mbit/s, if it is meant)"
            )
        doubt = ", though that is 1 Tbit/s or more (see --bw-unit)" if read_number(value) >= _DOUBTFUL_MBITS else ""
        self._summary.count(f"links whose bw is a bare number, taken for Mbit/s{doubt}")
        return reader(Bandwidth)(value)

    def _delay(self, edge: Edge, place: str) -> float | None:
        if name := edge.attributes.first_of("delay", "latency"):
            self._summary.count("links with a delay, in ms unless it had a unit")
            return self._values.read(edge, place, name, reader(Delay))
        if not self._defaults.distances:
            return None
        km, method = self._length(edge, place), "their length, in km unless it had a unit"
        if km is None:
            km, method = self._positions.km(edge.source, edge.target), self._positions.method
        if km is None:
            return None
        self._summary.count(f"links with a delay at {KM_PER_MS} km/ms from {method}")
        return round(km / KM_PER_MS, DECIMALS)

    def _length(self, edge: Edge, place: str) -> float | None:
        if not (name := edge.attributes.first_of(*LENGTHS)):
            return None
        # That is what a script works out for a node that has no coordinates.
        if str(edge.attributes.take(name)).lower() == "nan":
            self._summary.count("links whose length is NaN")
            return None
        return self._values.read(edge, place, name, read_length)

    @cached_property
    def _positions(self) -> Positions:
        """Found only when a link needs them, so that the summary does not speak of coordinates that play no part."""
        nodes = ((self._names[node.id], node) for node in self._graph.nodes if node.id in self._names)
        return Positions(nodes, self._defaults.coordinates, self._summary)


def _in_unit(value: Any, unit: str | None) -> float:
    if not is_number(value):
        return reader(Bandwidth)(value)
    if not unit and read_number(value):
        raise ValueError(f"{quoted(value)} has no unit; add LinkSpeedUnits, or give --bw-unit")
    return reader(Bandwidth)(f"{value} {unit or ''}")
