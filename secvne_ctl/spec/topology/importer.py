"""Another tool's topology as a substrate, with an account of what had to be made up."""

import contextlib
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import networkx as nx

from secvne_ctl.model.amounts import DECIMALS, exactly
from secvne_ctl.spec.errors import SpecError, quoted, suggestion
from secvne_ctl.spec.fields import MAX_NAME
from secvne_ctl.spec.quantities import read_amount, read_bandwidth, read_delay, read_number
from secvne_ctl.spec.topology.readers import read_graph

_NO_CLOUD = "default"


@dataclass(frozen=True)
class Defaults:
    """For what the source does not say."""

    cpu: float = 100
    bw: float = 100
    sec: float = 1
    trust: float = 1
    cloud_by: str | None = None
    """The attribute of a node whose value is its cloud."""


def import_topology(path: Path, defaults: Defaults) -> tuple[dict[str, Any], list[str]]:
    """A substrate in its file format, and a summary. Raises SpecError."""
    return _Import(read_graph(path), defaults, str(path)).result()


class _Import:
    def __init__(self, graph: "nx.Graph[Any]", defaults: Defaults, source: str) -> None:
        self._graph = graph
        self._defaults = defaults
        self._source = source
        self._notes: Counter[str] = Counter()

    def result(self) -> tuple[dict[str, Any], list[str]]:
        self._check_cloud_attribute()
        names = dict(self._names())
        nodes = {names[node]: self._switch(_lower(said)) for node, said in self._graph.nodes(data=True)}
        clouds = {node["cloud"]: {"trust": self._defaults.trust} for node in nodes.values()}
        links = list(self._links(names))
        self._notes[f"clouds given trust {exactly(self._defaults.trust)}"] = len(clouds)
        if (pieces := nx.number_connected_components(self._graph.to_undirected(as_view=True))) > 1:
            self._notes["separate pieces, with no link between them"] = pieces
        summary = [f"switches: {len(nodes)}, links: {len(links)}, clouds: {len(clouds)}"]
        return {"clouds": clouds, "nodes": nodes, "links": links}, summary + [
            f"{k}: {n}" for k, n in self._notes.items()
        ]

    def _check_cloud_attribute(self) -> None:
        known = sorted({str(key) for _, said in self._graph.nodes(data=True) for key in said})
        if (wanted := self._defaults.cloud_by) and wanted.lower() not in map(str.lower, known):
            hint = suggestion(wanted, known) or f" (they have: {', '.join(map(quoted, known)) or 'none'})"
            raise SpecError.at(self._source, None, f"no node has the attribute {quoted(wanted)}{hint}")

    def _names(self) -> Iterator[tuple[Any, str]]:
        labels = {}
        for node, said in self._graph.nodes(data=True):
            label = _name(_lower(said).get("label", _lower(said).get("name", "")))
            labels[node] = label if label not in ("", "None", "?") else _name(node) or "switch"
            if not label or labels[node] != label:
                self._notes["switches without a label, named by their id"] += 1
        taken, seen = set(labels.values()), Counter[str]()
        for node, label in labels.items():
            name = label
            seen[label] += 1
            if seen[label] > 1:
                while (name := f"{label}-{seen[label]}") in taken:
                    seen[label] += 1
                self._notes["switches with another's label, given a number after it"] += 1
            taken.add(name)
            yield node, name

    def _switch(self, said: Mapping[str, Any]) -> dict[str, Any]:
        if not (cloud := _name(said.get((self._defaults.cloud_by or "cloud").lower(), ""))):
            self._notes[f'switches put in the cloud "{_NO_CLOUD}"'] += 1
        return {
            "cloud": cloud or _NO_CLOUD,
            "cpu": self._or_default(_first(said, cpu=read_amount), "switches", "cpu"),
            "sec": self._or_default(_first(said, sec=read_number), "switches", "sec"),
        }

    def _links(self, names: Mapping[Any, str]) -> Iterator[dict[str, Any]]:
        pairs: defaultdict[frozenset[Any], list[tuple[Any, Any, dict[str, Any]]]] = defaultdict(list)
        for a, b, said in self._graph.edges(data=True):
            if a == b:
                self._notes["links from a switch to itself, left out"] += 1
            else:
                pairs[frozenset((a, b))].append((a, b, _lower(said)))
        for edges in pairs.values():
            # In a directed graph, the way back is the same link, which has the room of the narrower way.
            ways: defaultdict[Any, list[float]] = defaultdict(list)
            for a, _, said in edges:
                ways[a if self._graph.is_directed() else None].append(self._or_default(_rate(said), "links", "bw"))
            if parallel := sum(len(way) - 1 for way in ways.values()):
                self._notes["parallel links merged into another, their bw added"] += parallel
            # A frame may take any of the merged links.
            if delay := max(_first(said, delay=read_delay, latency=read_delay) or 0 for _, _, said in edges):
                self._notes["links with a delay, in ms unless it had a unit"] += 1
            yield {
                "between": [names[edges[0][0]], names[edges[0][1]]],
                "bw": round(min(map(sum, ways.values())), DECIMALS),
                "sec": min(self._or_default(_first(said, sec=read_number), "links", "sec") for _, _, said in edges),
            } | ({"delay": delay} if delay else {})

    def _or_default(self, value: float | None, kind: str, key: str) -> float:
        if value:
            return value
        default: float = getattr(self._defaults, key)
        self._notes[f"{kind} given {key} {exactly(default)}"] += 1
        return default


def _rate(said: Mapping[str, Any]) -> float | None:
    """The Internet Topology Zoo has it in bit/s, or as a figure and a unit, or only in a label."""
    return _first(
        said,
        linkspeedraw=lambda raw: read_bandwidth(f"{raw} bit/s"),
        linkspeed=lambda speed: read_bandwidth(f"{speed} {said.get('linkspeedunits') or '?'}"),
        bw=read_bandwidth,
        bandwidth=read_bandwidth,
        capacity=read_bandwidth,
        linklabel=lambda label: read_bandwidth(label if str(label)[-1:].isalpha() else None),
    )


def _first(said: Mapping[str, Any], **readers: Callable[[Any], float]) -> float | None:
    """The first of these attributes that has a value above 0."""
    for key, read in readers.items():
        with contextlib.suppress(KeyError, ValueError):
            if (value := read(said[key])) > 0:
                return value
    return None


def _lower(said: Mapping[Any, Any]) -> dict[str, Any]:
    return {str(key).lower(): value for key, value in said.items()}


def _name(value: object) -> str:
    """Leaves room for a number after it."""
    words = "".join(c if c.isprintable() else " " for c in unicodedata.normalize("NFC", str(value))).split()
    return " ".join(words)[: MAX_NAME - 7].strip()
