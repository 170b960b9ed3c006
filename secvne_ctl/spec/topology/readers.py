"""GML, GraphML and GT-ITM files, as graphs."""

import re
import warnings
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx

from secvne_ctl.spec.document import read_file
from secvne_ctl.spec.errors import SpecError, quoted
from secvne_ctl.spec.limits import SUBSTRATE
from secvne_ctl.spec.text import decode

_XML_DECLARATION = r"""\s*<\?xml(?:[^>]*encoding=["']([\w.-]+))?[^>]*>"""
_GML_WORD = re.compile(r'"[^"]*"|#.*|\bgraph\s*\[|\b(?:multigraph|key)\b(?=\s+[-\d"])')


def read_graph(path: Path) -> "nx.Graph[Any]":
    """With every parallel link. The content decides the format, not the file's name. Raises SpecError."""
    content, source = read_file(path, SUBSTRATE), str(path)
    declared = re.match(_XML_DECLARATION.encode(), content)
    charset = declared[1].decode() if declared and declared[1] and not declared[1].lower().startswith(b"utf") else None
    text = decode(content, source, charset)
    if text.lstrip().startswith("<"):
        read = _graphml
    elif re.match(r"\s*GRAPH *\(", text, re.IGNORECASE):
        read = _gt_itm
    elif re.search(r"\bgraph\s*\[", text):
        read = _gml
    else:
        raise SpecError.at(source, None, "this is neither GML, GraphML nor a GT-ITM .alt file")
    graph = read(text, source)
    if not graph:
        raise SpecError.at(source, None, "the graph has no nodes")
    return graph


def _gml(text: str, source: str) -> "nx.Graph[Any]":
    # networkx takes only ASCII, and parallel links only if they are declared and have distinct keys.
    def mend(word: re.Match[str]) -> str:
        return word[0] if word[0][0] in '"#' else f"{word[0]} multigraph 1" if word[0][-1] == "[" else f"was{word[0]}"

    mended = _GML_WORD.sub(mend, text).encode("ascii", "xmlcharrefreplace").decode()
    try:
        return nx.parse_gml(mended, label="id")
    except Exception as error:  # besides its own, networkx raises whatever comes up
        at = re.search(r" at \((\d+), \d+\)", cause := _first_line(error))
        raise SpecError.at(
            source, int(at[1]) if at else None, f"not valid GML: {cause.removesuffix(at[0] if at else '')}"
        ) from None


def _graphml(text: str, source: str) -> "nx.Graph[Any]":
    if "<!ENTITY" in text:
        raise SpecError.at(source, None, "GraphML needs no XML entities; remove their definitions")
    try:
        with warnings.catch_warnings(action="ignore"):
            bare = re.sub(_XML_DECLARATION, lambda found: "\n" * found[0].count("\n"), text, count=1)
            return nx.parse_graphml(bare, force_multigraph=True)
    except ParseError as error:
        raise SpecError.at(source, error.position[0], f"not valid XML: {str(error).partition(':')[0]}") from None
    except Exception as error:  # as above
        raise SpecError.at(source, None, f"not valid GraphML: {_first_line(error)}") from None


def _gt_itm(text: str, source: str) -> "nx.Graph[Any]":
    """The output of `sgb2alt`: the sections GRAPH, VERTICES and EDGES."""
    graph: nx.MultiGraph[Any] = nx.MultiGraph()
    section, counts = "", None
    for number, line in enumerate(text.split("\n"), 1):
        words = line.split()
        if heading := re.match(r"\s*(GRAPH|VERTICES|EDGES)\b", line, re.IGNORECASE):
            section = heading[1].upper()
        elif not words:
            continue
        elif len(words) < 2 or not all(re.fullmatch("[0-9]{1,9}", w) for w in words[: 1 + (section != "VERTICES")]):
            raise SpecError.at(source, number, f"expected a line of {section}, not {quoted(line.strip())}")
        elif section == "GRAPH":
            counts = int(words[0]), int(words[1])
        elif section == "VERTICES":
            graph.add_node(int(words[0]), label=words[1])
        elif missing := [word for word in words[:2] if int(word) not in graph]:
            raise SpecError.at(source, number, f"no vertex {missing[0]}")
        else:
            graph.add_edge(int(words[0]), int(words[1]))
    # GT-ITM counts each edge once for each direction.
    found = len(graph), graph.number_of_edges()
    if counts not in (found, (found[0], 2 * found[1])):
        message = f"{found[0]} vertices and {found[1]} edges are not what its GRAPH section says; is it cut short?"
        raise SpecError.at(source, None, message)
    return graph


def _first_line(error: Exception) -> str:
    line = "nested too deeply" if isinstance(error, RecursionError) else str(error).partition("\n")[0][:200]
    return "".join(character if character.isprintable() else "?" for character in line)
