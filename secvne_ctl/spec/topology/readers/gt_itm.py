"""GT-ITM's `.alt` files, which `sgb2alt` writes: the sections GRAPH, VERTICES and EDGES."""

import re

from secvne_ctl.spec.errors import quoted
from secvne_ctl.spec.topology.graph import Attributes, Edge, Graph, Node


def read(text: str, graph: Graph) -> None:
    section, counts = "", None
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if heading := re.match(r"\s*(GRAPH|VERTICES|EDGES)\b", line, re.IGNORECASE):
            section = heading[1].upper()
        elif not words or words[0].startswith("#"):
            continue
        elif len(words) < 2 or not all(re.fullmatch("[0-9]{1,9}", w) for w in words[: 1 + (section != "VERTICES")]):
            raise graph.error(number, f"expected a line of {section}, not {quoted(line.strip())}")
        elif section == "GRAPH":
            counts = int(words[0]), int(words[1])
        elif section == "VERTICES":
            said = Attributes(zip(("label", "x", "y"), words[1:], strict=False))
            graph.nodes.append(Node(str(int(words[0])), said, number))
        else:
            # It is the distance between the ends, rounded, on a grid that has no unit.
            said = Attributes(zip(("length on the grid",), words[2:], strict=False))
            graph.edges.append(Edge(str(int(words[0])), str(int(words[1])), said, number))
    # GT-ITM counts each edge once for each direction.
    found = len(graph.nodes), len(graph.edges)
    if counts not in (found, (found[0], 2 * found[1])):
        message = f"{found[0]} vertices and {found[1]} edges are not what its GRAPH section says; is it cut short?"
        raise graph.error(None, message)
