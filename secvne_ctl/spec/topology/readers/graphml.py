"""GraphML, with the defaults of its keys, graphs inside nodes, and the labels that yEd draws."""

from collections.abc import Iterator

from secvne_ctl.spec.errors import quoted
from secvne_ctl.spec.topology.graph import Attributes, Edge, Graph, Node, truth
from secvne_ctl.spec.topology.readers.elements import Element, parse

_REFUSED = {
    "hyperedge": "a hyperedge cannot be a link; draw it as a node with an edge to each of its ends",
    "locator": "this graph is in another file; import that one",
}


def read(text: str, graph: Graph) -> None:
    document = parse(text, graph)
    if not (graphs := list(document.find("graphml", "graph"))):
        raise graph.error(None, "not valid GraphML: it has no <graph> in <graphml>")
    graph.summary.count("graphs after the first, left out", times=len(graphs) - 1)
    reader = _Reader(graph, list(document.find("graphml", "key")))
    for name, value in reader.data(graphs[0]):
        graph.attributes.add(name, value)
    reader.add(graphs[0], None, is_directed=False)


class _Reader:
    def __init__(self, graph: Graph, keys: list[Element]) -> None:
        self._graph = graph
        self._names: dict[tuple[str, str], str] = {}
        self._defaults: dict[str, dict[str, str]] = {"graph": {}, "node": {}, "edge": {}}
        for key in keys:
            key_id = key.attributes.get("id", "")
            name = key.attributes.get("attr.name") or key.attributes.get("yfiles.type") or key_id
            for owner, defaults in self._defaults.items():
                if key.attributes.get("for", "all") in (owner, "all"):
                    self._names[owner, key_id] = name
                    if default := key.text_at("default"):
                        defaults[name] = default
                else:
                    self._names.setdefault((owner, key_id), name)

    def add(self, subgraph: Element, parent: str | None, is_directed: bool) -> None:
        if direction := subgraph.attributes.get("edgedefault"):
            is_directed = direction.strip().lower() == "directed"
        for element in subgraph.children:
            self._refuse_if_unreadable(element)
            if element.tag == "node":
                node_id, inner = self._required(element, "id"), list(element.find("graph"))
                is_group = any(next(each.find("node"), None) for each in inner)
                self._graph.nodes.append(Node(node_id, Attributes(self.data(element)), element.line, is_group, parent))
                for each in inner:
                    self.add(each, node_id, is_directed)
            elif element.tag == "edge":
                source, target = self._required(element, "source"), self._required(element, "target")
                own = truth(element.attributes.get("directed"))
                said = Attributes(self.data(element))
                self._graph.edges.append(Edge(source, target, said, element.line, is_directed if own is None else own))
                for each in element.find("graph"):
                    self.add(each, parent, is_directed)
            elif element.tag not in ("data", "desc"):
                self._graph.summary.count("unknown elements, left out", quoted(element.tag))

    def data(self, element: Element) -> Iterator[tuple[str, object]]:
        """The names and values of its attributes, with the defaults of those that it does not give."""
        given: list[tuple[str, object]] = []
        fallbacks: dict[str, object] = {}
        for child in element.children:
            if child.tag == "data":
                key_id = child.attributes.get("key", "")
                name = self._names.get((element.tag, key_id), key_id)
                given.append((name, child.text or child.children or None))
                fallbacks |= _drawn(child)
            elif element.tag != "graph" and child.tag != "graph":
                self._refuse_if_unreadable(child)
                given.append((child.tag, child.text or [child]))
        # Some tools write a value as an attribute of the element itself.
        structure = ("id", "source", "target", "directed", "edgedefault")
        fallbacks |= {name: value for name, value in element.attributes.items() if name not in structure}
        named = {name.lower() for name, value in given if value}
        yield from given
        yield from (pair for pair in (self._defaults[element.tag] | fallbacks).items() if pair[0].lower() not in named)

    def _required(self, element: Element, name: str) -> str:
        return self._graph.required(element.attributes.get(name), element.line, element.tag, name)

    def _refuse_if_unreadable(self, element: Element) -> None:
        if element.tag in _REFUSED:
            raise self._graph.error(element.line, _REFUSED[element.tag])


def _drawn(data: Element) -> dict[str, str]:
    """The label and the position in yEd's graphics. A group has them further in."""
    found = {}
    for shape in (*data.find("*", "Realizers", "*"), *data.children)[::-1]:
        if label := shape.text_at("NodeLabel") or shape.text_at("EdgeLabel"):
            found["label"] = label
        for geometry in shape.find("Geometry"):
            found |= {axis: geometry.attributes.get(axis, "") for axis in "xy"}
    return found
