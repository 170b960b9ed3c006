"""Reads a topology file of any format that we know."""

import re
from collections.abc import Callable, Iterator, Mapping
from itertools import islice
from pathlib import Path

from secvne_ctl.spec.document import read_file
from secvne_ctl.spec.errors import MAX_PROBLEMS, Problem, SpecError, quoted, suggestion
from secvne_ctl.spec.limits import SUBSTRATE
from secvne_ctl.spec.text import decode, guess_code_page, guess_warning, is_utf8
from secvne_ctl.spec.topology.formats import Format, format_of
from secvne_ctl.spec.topology.graph import Graph
from secvne_ctl.spec.topology.readers import brite, gml, graphml, gt_itm, node_link, sndlib

_READERS: Mapping[Format, Callable[[str, Graph], None]] = {
    Format.GML: gml.read,
    Format.GRAPHML: graphml.read,
    Format.SNDLIB: sndlib.read_native,
    Format.SNDLIB_XML: sndlib.read_xml,
    Format.NODE_LINK: node_link.read,
    Format.BRITE: brite.read,
    Format.GT_ITM: gt_itm.read,
}
_XML_ENCODING = re.compile(rb"""\s*<\?xml[^>]*encoding\s*=\s*["'](?!utf)([\w.-]+)""", re.IGNORECASE)


def read_graph(path: Path) -> Graph:
    """Read every node and edge. The content decides the format, not the file's name. Raises SpecError."""
    graph = Graph(str(path))
    text = _text(read_file(path, SUBSTRATE), graph)
    _READERS[_format(text, graph)](text, graph)
    SUBSTRATE.check("nodes", len(graph.nodes), graph.source)
    SUBSTRATE.check("links", len(graph.edges), graph.source)
    if problems := list(islice(_id_problems(graph), MAX_PROBLEMS)):
        raise SpecError(problems)
    return graph


def _text(content: bytes, graph: Graph) -> str:
    if content.lstrip().startswith(b"Topology:"):
        # BRITE's C++ version ends the line of each model with a zero byte.
        content = re.sub(rb"(?m)^(Model[^\0\n]*)\0", rb"\1", content)
    charset = declared[1].decode() if (declared := _XML_ENCODING.match(content)) else None
    # An editor that saves as UTF-8 leaves the declaration as it was.
    if charset and not content.isascii() and is_utf8(content):
        graph.summary.remark(f"the file declares {charset}, but was read as UTF-8, which it is")
        charset = None
    if page := guess_code_page(content, charset):
        graph.summary.remark(guess_warning("the file", page))
    return decode(content, graph.source, page or charset)


def _format(text: str, graph: Graph) -> Format:
    if found := format_of(text):
        return found
    if not text.strip():
        raise graph.error(None, "there is nothing in it")
    if re.search(r"""(?im)^clouds *:|"clouds"\s*:\s*\{""", text):
        raise graph.error(None, "this is a substrate already, and needs no import")
    # A damaged file of these formats gets a better error from its reader.
    if text.lstrip().startswith("{") or re.search(r'"nodes"\s*:\s*\[', text):
        return Format.NODE_LINK
    if re.search(r"\bgraph\s*\[", text):
        return Format.GML
    raise graph.error(None, f"this is none of the formats that can be imported: {', '.join(Format)}")


def _id_problems(graph: Graph) -> Iterator[Problem]:
    lines: dict[str, int] = {}
    for node in graph.nodes:
        if node.id in lines:
            twice = f"the node {quoted(node.id)} is given twice (first on line {lines[node.id]}); keep one"
            yield Problem(graph.source, node.line, "", twice)
        lines.setdefault(node.id, node.line)
    for edge in graph.edges:
        for end in dict.fromkeys((edge.source, edge.target)):
            if end not in lines:
                place = f"link between {quoted(edge.source)} and {quoted(edge.target)}"
                yield Problem(graph.source, edge.line, place, f"no node {quoted(end)}{suggestion(end, lines)}")
