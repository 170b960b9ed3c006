"""networkx's node-link JSON, as TopoHub ships it."""

from collections.abc import Iterator, Mapping
from typing import Any

from secvne_ctl.spec.errors import Place, SpecError, quoted
from secvne_ctl.spec.limits import SUBSTRATE
from secvne_ctl.spec.syntax import Syntax, parse
from secvne_ctl.spec.topology.graph import Attributes, Edge, Graph, Node, truth


def read(text: str, graph: Graph) -> None:
    SUBSTRATE.check_text(text, graph.source)
    data, lines, problems = parse(text, graph.source, Syntax.JSON)
    if problems:
        raise SpecError(problems)
    lists = [key for key in data if key.lower() in ("nodes", "links", "edges")] if isinstance(data, dict) else []
    if sorted(map(str.lower, lists)) not in (["links", "nodes"], ["edges", "nodes"]):
        raise graph.error(None, 'not node-link JSON: expected "nodes", and either "links" or "edges"')
    for key, value in data.items():
        if key not in (*lists, "multigraph"):
            for name, inner in value.items() if key == "graph" and isinstance(value, dict) else [(key, value)]:
                graph.attributes.add(name, inner or None)
    is_directed = bool(truth(graph.attributes.take("directed")))
    for key in lists:
        for index, line, said in _items(data[key], key, lines, graph):
            if key.lower() == "nodes":
                # Without ids, as D3 has it, links give the nodes' indices.
                node_id = graph.required(_id(said.take("id")), line, "node", "id") if "id" in said else str(index)
                graph.nodes.append(Node(node_id, said, line))
            else:
                source, target = (graph.required(_id(said.take(e)), line, "link", e) for e in ("source", "target"))
                graph.edges.append(Edge(source, target, said, line, is_directed))


def _items(items: Any, key: str, lines: Mapping[Place, int], graph: Graph) -> Iterator[tuple[int, int, Attributes]]:
    if not isinstance(items, list):
        raise SpecError.at(graph.source, lines[key,], f"expected a list, not {quoted(items)}", (key,))
    for index, item in enumerate(items):
        if not isinstance(item, dict):
            raise SpecError.at(graph.source, lines[key, index], f"expected a mapping, not {quoted(item)}", (key, index))
        yield index, lines[key, index], Attributes(item.items())


def _id(value: Any) -> Any:
    """networkx writes a node that is a tuple, as in a grid, as a list."""
    return f"[{', '.join(str(_id(part)) for part in value)}]" if isinstance(value, list) else value
