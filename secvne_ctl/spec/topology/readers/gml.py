"""GML, as the Topology Zoo, networkx, igraph and yEd write it.

networkx's own parser keeps no lines, and reads `1e+10` as 1 and an attribute `e`.
"""

import html
import re
from collections.abc import Iterator
from typing import NamedTuple

from secvne_ctl.spec.errors import quoted
from secvne_ctl.spec.limits import MAX_DEPTH
from secvne_ctl.spec.topology.graph import Attributes, Edge, Graph, Node, truth

_TOKEN = re.compile(r'\s+|#.*|"[^"]*"|“[^“”]*”|[]["]|[^]["#\s]+')
_KEY = re.compile(r"[^\W\d][\w.:-]*")
_WHOLE = re.compile(r"([+-]?[0-9]{1,30})(?:\.0*)?")
_ENTITY = re.compile(r"&(?:#[0-9]{1,7}|#[xX][0-9a-fA-F]{1,6}|[A-Za-z][A-Za-z0-9]{1,30});")


class _Token(NamedTuple):
    text: str
    line: int


class _Entry(NamedTuple):
    key: str
    value: "str | list[_Entry]"
    line: int


def read(text: str, graph: Graph) -> None:
    graphs = [entry for entry in _entries(_tokens(text, graph), graph) if entry.key.lower() == "graph"]
    if graphs[1:]:
        raise graph.error(graphs[1].line, "a second graph starts here; give each its own file")
    if not graphs or isinstance(entries := graphs[0].value, str):
        raise graph.error(None, "not valid GML: it has no graph [ ... ]")
    for key, value, _ in entries:
        if key.lower() not in ("node", "edge", "multigraph"):
            graph.attributes.add(key, value)
    is_directed = bool(truth(graph.attributes.take("directed")))
    for entry in entries:
        if entry.key.lower() == "node":
            said = _attributes(entry, graph)
            node_id = _id(said, "id", entry, graph)
            is_group, parent = bool(truth(said.take("isGroup"))), said.take("gid")
            graph.nodes.append(Node(node_id, said, entry.line, is_group, parent and str(parent)))
        elif entry.key.lower() == "edge":
            said = _attributes(entry, graph)
            source, target = (_id(said, end, entry, graph) for end in ("source", "target"))
            graph.edges.append(Edge(source, target, said, entry.line, is_directed))


def _attributes(entry: _Entry, graph: Graph) -> Attributes:
    if isinstance(entry.value, str):
        raise graph.error(entry.line, f"not valid GML: expected [ after {entry.key}, not {quoted(entry.value)}")
    attributes = Attributes()
    for key, value, line in entry.value:
        if isinstance(value, list) and key.lower() in ("node", "edge", "graph"):
            raise graph.error(line, f"not valid GML: this {key} is inside the {entry.key} of line {entry.line}")
        attributes.add(key, value)
        if key.lower() == "graphics" and isinstance(value, list):
            for inner in value:
                if inner.key in ("x", "y"):
                    attributes.add(inner.key, inner.value)
    return attributes


def _id(attributes: Attributes, name: str, entry: _Entry, graph: Graph) -> str:
    if attributes.take_all(name)[1:]:
        raise graph.error(entry.line, f"this {entry.key} has more than one {name}")
    return graph.required(attributes.take(name), entry.line, entry.key, name)


def _tokens(text: str, graph: Graph) -> Iterator[_Token]:
    line = 1
    for match in _TOKEN.finditer(text):
        if (token := match[0]) == '"':
            raise graph.error(line, "not valid GML: a quotation mark is never closed")
        if not token.isspace() and token[0] != "#":
            yield _Token(token, line)
        line += token.count("\n")


def _entries(tokens: Iterator[_Token], graph: Graph, opened: tuple[_Token, ...] = ()) -> list[_Entry]:
    """The keys and values up to the bracket that closes the last of `opened`, or else to the end."""
    if len(opened) > MAX_DEPTH:
        raise graph.error(opened[-1].line, "not valid GML: nested too deeply")
    entries: list[_Entry] = []
    for key in tokens:
        if key.text == "]" and opened:
            return entries
        if not _KEY.fullmatch(key.text):
            raise graph.error(key.line, f"not valid GML: expected a key, not {quoted(key.text)}")
        value = next(tokens, None)
        if not value or value.text == "]":
            raise graph.error(key.line, f"not valid GML: {quoted(key.text)} has no value; put text in quotation marks")
        inner = _entries(tokens, graph, (*opened, key)) if value.text == "[" else _scalar(key.text, value.text)
        entries.append(_Entry(key.text, inner, key.line))
    if opened:
        raise graph.error(opened[-1].line, f"not valid GML: the [ of this {opened[-1].text} is never closed")
    return entries


def _scalar(key: str, token: str) -> str:
    # 7, 07 and 7.0 are the same node.
    if key.lower() in ("id", "source", "target") and (whole := _WHOLE.fullmatch(token)):
        return str(int(whole[1]))
    if token[0] + token[-1] not in ('""', "“”"):
        return token
    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), token[1:-1])
