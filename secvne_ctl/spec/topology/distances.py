"""How far apart nodes are, by their coordinates, and how long light in a fibre takes for a distance."""

import math
import re
from collections.abc import Iterable
from typing import Any, Literal

from secvne_ctl.spec.errors import quoted
from secvne_ctl.spec.quantities import read_number
from secvne_ctl.spec.topology.graph import Attributes, Node
from secvne_ctl.spec.topology.summary import Summary

KM_PER_MS = 200
LENGTHS = ("dist", "distance", "length", "length_km")

_EARTH_RADIUS_KM = 6371.0
_KM = {"": 1.0, "km": 1.0, "m": 1e-3, "mi": 1.609344, "miles": 1.609344}
_LONGITUDES, _LATITUDES = ("longitude", "lon", "lng", "long"), ("latitude", "lat")

Unit = Literal["degrees", "km"]
Point = tuple[float, float]


def read_length(value: object) -> float:
    """In km. Raises ValueError."""
    found = re.fullmatch(r"(.*[0-9.]) *(km|m|mi|miles|)", str(value).strip(), re.IGNORECASE)
    try:
        if (km := read_number(found and found[1]) * _KM[found[2].lower() if found else ""]) >= 0:
            return km
    except ValueError:
        pass
    raise ValueError(f"expected km, or a length such as 500 m, not {quoted(value)}; --no-distances ignores lengths")


class Positions:
    """Where the nodes are. Without a `unit`, coordinates count only if they look like degrees."""

    def __init__(self, nodes: Iterable[tuple[str, Node]], unit: Unit | None, summary: Summary) -> None:
        found: dict[str, dict[str, Point]] = {"degrees": {}, "pos": {}, "drawing": {}}
        for name, node in nodes:
            kind, values = _coordinates(node.attributes)
            try:
                x, y = map(read_number, values)
                if not math.isfinite(x + y):
                    raise ValueError
                found[kind][node.id] = x, y
            except ValueError:
                if values:
                    example = f"{quoted(name)} at {', '.join(map(quoted, values))}"
                    summary.count("nodes whose coordinates cannot be read", example)
        # One file's nodes can have several kinds, and a distance between two kinds means nothing.
        kind = next((kind for kind, points in found.items() if points), "drawing")
        self._points, self._unit = found[kind], unit or "degrees"
        if self._points and (doubt := _doubt(kind, self._points.values(), unit)):
            summary.count(f"nodes whose coordinates were not used, {doubt}", times=len(self._points))
            self._points = {}
        taken = "coordinates in km" if unit == "km" else "the great circle between their ends"
        self.method = taken + ("" if unit or kind == "degrees" else ", with coordinates taken for degrees")

    def km(self, a: str, b: str) -> float | None:
        if a not in self._points or b not in self._points:
            return None
        return (math.dist if self._unit == "km" else _great_circle)(self._points[a], self._points[b])


def _coordinates(attributes: Attributes) -> tuple[str, list[Any]]:
    """Their kind, and the values as written: longitude or x first."""
    if names := list(filter(None, (attributes.first_of(*_LONGITUDES), attributes.first_of(*_LATITUDES)))):
        return "degrees", list(map(attributes.take, names))
    match attributes.take_all("pos"):
        case []:
            return "drawing", [attributes.take(name) for name in "xy" if name in attributes]
        case [str(text)]:
            return "pos", re.split(r"\s*,\s*|\s+", text.strip("()[] "))
        case [list(values)] | values:
            return "pos", values


def _doubt(kind: str, points: Iterable[Point], unit: Unit | None) -> str | None:
    """Why these are no places on the earth, if they are not."""
    if unit == "km":
        return None
    width, height = (max(map(abs, axis)) for axis in zip(*points, strict=True))
    # networkx lays a graph out between -1 and 1.
    if not unit and (kind == "drawing" or (kind == "pos" and max(width, height) <= 1)):
        return "but taken for a drawing's (see --coordinates)"
    if height > 90 or width > (360 if unit or kind == "degrees" else 180):
        return "as some are beyond the range of degrees (see --coordinates)"
    return None


def _great_circle(a: Point, b: Point) -> float:
    (lon_a, lat_a), (lon_b, lat_b) = (map(math.radians, point) for point in (a, b))
    east, north = math.sin((lon_b - lon_a) / 2), math.sin((lat_b - lat_a) / 2)
    haversine = north**2 + math.cos(lat_a) * math.cos(lat_b) * east**2
    return 2 * _EARTH_RADIUS_KM * math.asin(math.sqrt(min(haversine, 1)))
