"""The output of the BRITE generator, from its Java or its C++ version."""

import re

from secvne_ctl.spec.errors import quoted
from secvne_ctl.spec.topology.graph import Attributes, Edge, Graph, Node

_HEADING = re.compile(r"(Topology|Model|Nodes|Edges)\b", re.IGNORECASE)
_COUNTS = re.compile(r"\(\s*([0-9]{1,9})\s*Nodes\s*,\s*([0-9]{1,9})\s*Edges", re.IGNORECASE)
_UNSET = ("-1", "-1.0", "-1.00")


def read(text: str, graph: Graph) -> None:
    section = ""
    for number, line in enumerate(text.split("\n"), 1):
        if not (words := line.partition("#")[0].split()):
            continue
        if heading := _HEADING.match(words[0]):
            section = heading[1].title()
        elif section == "Nodes" and len(words) >= 3 and words[0].isdigit():
            said = _attributes(("x", "y", None, None, "AS", "type"), words[1:])
            graph.nodes.append(Node(words[0], said, number))
        elif section == "Edges" and len(words) >= 6:
            said = _attributes(("length", "delay", "bandwidth", None, None, "type"), words[3:])
            graph.edges.append(Edge(words[1], words[2], said, number, is_directed=words[-1].upper() == "D"))
        else:
            raise graph.error(number, f"expected a line of {section}, not {quoted(line.strip())}")
    found = len(graph.nodes), len(graph.edges)
    if not (counts := _COUNTS.search(text)) or found != (int(counts[1]), int(counts[2])):
        message = f"{found[0]} nodes and {found[1]} edges are not what its Topology line says; is it cut short?"
        raise graph.error(None, message)


def _attributes(columns: tuple[str | None, ...], words: list[str]) -> Attributes:
    """A column without a name only repeats what the graph shows, such as a node's degree."""
    return Attributes((name, word) for name, word in zip(columns, words, strict=False) if name and word not in _UNSET)
