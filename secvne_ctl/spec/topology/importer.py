"""Another tool's topology as a substrate, with an account of all that was left out, merged, filled in or guessed."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import networkx as nx

from secvne_ctl.spec.errors import quoted, suggestion
from secvne_ctl.spec.fields import MAX_NAME, Amount, Level
from secvne_ctl.spec.topology.graph import Attributes, Graph, Node, truth
from secvne_ctl.spec.topology.links import Links
from secvne_ctl.spec.topology.ranges import reader
from secvne_ctl.spec.topology.readers import read_graph
from secvne_ctl.spec.topology.values import Defaults, Values

__all__ = ["Defaults", "import_topology"]

_NO_CLOUD = "default"
_NO_LABELS = ("", "None", "?")
_MAX_LABEL = MAX_NAME - 7
"""This leaves room for a number after it."""


def import_topology(path: Path, defaults: Defaults) -> tuple[dict[str, Any], list[str]]:
    """Make a substrate in its file format, and a summary. Raises SpecError."""
    return _Import(read_graph(path), defaults).result()


class _Import:
    def __init__(self, graph: Graph, defaults: Defaults) -> None:
        self._graph = graph
        self._summary = graph.summary
        self._defaults = defaults
        self._values = Values(graph, defaults)

    def result(self) -> tuple[dict[str, Any], list[str]]:
        kept = self._without_groups()
        self._check_cloud_attribute(kept)
        names = dict(self._names(kept))
        nodes = {names[node.id]: self._switch(node, names[node.id]) for node in kept}
        links = list(Links(self._graph, names, self._defaults, self._values))
        self._values.raise_problems()
        clouds = {
            cloud: {"trust": self._values.or_default(None, "clouds", "trust")}
            for cloud in dict.fromkeys(node["cloud"] for node in nodes.values())
        }

        joined: nx.Graph[str] = nx.Graph([link["between"] for link in links])
        joined.add_nodes_from(nodes)
        if (pieces := nx.number_connected_components(joined)) > 1:
            self._summary.count("separate pieces, with no link between them", times=pieces)
        self._list_unused("nodes", (node.attributes for node in self._graph.nodes))
        self._list_unused("links", (edge.attributes for edge in self._graph.edges if edge.source != edge.target))
        self._list_unused("the graph", [self._graph.attributes])
        counts = f"switches: {len(nodes)}, links: {len(links)}, clouds: {len(clouds)}"
        return {"clouds": clouds, "nodes": nodes, "links": links}, [counts, *self._summary.lines()]

    def _without_groups(self) -> list[Node]:
        """The nodes that become switches. Each gets the name of its group as an attribute."""
        ends = {end for edge in self._graph.edges for end in (edge.source, edge.target)}
        groups = {node.id: _label(node) or node.id for node in self._graph.nodes if node.is_group}
        kept = []
        for node in self._graph.nodes:
            if node.parent and "group" not in node.attributes:
                node.attributes.add("group", groups.get(node.parent, node.parent))
            if node.is_group and node.id not in ends:
                self._summary.count("groups, left out for the nodes in them", quoted(groups[node.id]))
            else:
                kept.append(node)
        if not kept:
            raise self._graph.error(None, "the graph has no nodes")
        return kept

    def _check_cloud_attribute(self, nodes: list[Node]) -> None:
        if (wanted := self._defaults.cloud_by) and not any(wanted in node.attributes for node in nodes):
            known = sorted({name for node in nodes for name in node.attributes})
            hint = suggestion(wanted, known) or f" (they have: {', '.join(map(quoted, known)) or 'none'})"
            raise self._graph.error(None, f"no node has the attribute {quoted(wanted)}{hint}")

    def _names(self, nodes: list[Node]) -> Iterator[tuple[str, str]]:
        labels = {}
        for node in nodes:
            if not (label := _label(node)):
                self._summary.count("switches without a label, named by their id")
            labels[node.id] = self._name(label or node.id) or "switch"
        taken, seen = set(labels.values()), Counter[str]()
        for node_id, label in labels.items():
            name = label
            seen[label] += 1
            if seen[label] > 1:
                while (name := f"{label}-{seen[label]}") in taken:
                    seen[label] += 1
                self._summary.count("switches with another's label, given a number after it")
            taken.add(name)
            yield node_id, name

    def _name(self, value: object) -> str:
        text = unicodedata.normalize("NFC", str(value))
        words = "".join(character if character.isprintable() else " " for character in text).split()
        if (name := " ".join(words)[:_MAX_LABEL].strip()) != text:
            self._summary.count("names shortened, or cleared of extra spaces and control characters", quoted(name))
        return name

    def _switch(self, node: Node, name: str) -> dict[str, Any]:
        place, values = f"node {quoted(name)}", self._values
        if not isinstance(given := node.attributes.take(by := self._defaults.cloud_by or "cloud") or "", str):
            values.report(node, f"{place}: {by}", f"expected a name, not {quoted(given)}")
        if not (cloud := self._name(given)):
            self._summary.count(f'switches put in the cloud "{_NO_CLOUD}"')
        cpu = values.read(node, place, "cpu", reader(Amount))
        if cpu is None and (kind := self._hosts_nothing(node, place)):
            self._summary.count(f"{kind} given cpu 0")
            cpu = 0
        return {
            "cloud": cloud or _NO_CLOUD,
            "cpu": values.or_default(cpu, "switches", "cpu"),
            "sec": values.or_default(values.read(node, place, "sec", reader(Level)), "switches", "sec"),
        }

    def _hosts_nothing(self, node: Node, place: str) -> str | None:
        """What kind of node it is, if it only passes traffic on."""
        junction, own = (self._values.read(node, place, flag, _read_flag) for flag in ("hyperedge", "Internal"))
        if node.is_group:
            return "groups that a link ends at,"
        if junction or node.attributes.peek("type") == "Seacable Waypoint":
            return "junctions"
        return "other operators' nodes" if own == 0 else None

    def _list_unused(self, owners: str, attributes: Iterable[Attributes]) -> None:
        names = dict.fromkeys(name for each in attributes for name in each.unused())
        self._summary.count(f"attributes of {owners}, not used", *map(quoted, names), times=len(names))


def _label(node: Node) -> str | None:
    given = (node.attributes.take(name) for name in ("label", "name") if name in node.attributes)
    return next((label for label in given if isinstance(label, str) and label not in _NO_LABELS), None)


def _read_flag(value: object) -> float:
    if (flag := truth(value)) is None:
        raise ValueError(f"expected 0 or 1, not {quoted(value)}")
    return flag
