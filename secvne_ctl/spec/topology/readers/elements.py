"""XML as elements that know their line. It expands no entity of the file's own, and opens no other file."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat

from secvne_ctl.spec.limits import MAX_DEPTH, SUBSTRATE
from secvne_ctl.spec.topology.graph import Graph

# The text is decoded already. With a DTD named, expat would drop an unknown entity from an attribute in silence.
_PROLOG = re.compile(r"\s*+(?:<\?xml\s[^>]*+>)?+(?:\s|<!--.*?-->)*+(?:<!DOCTYPE[^][>]*+>)?+", re.DOTALL)


@dataclass(slots=True)
class Element:
    tag: str
    """Without its namespace, which files often get wrong or leave out."""
    attributes: dict[str, str]
    line: int
    children: list["Element"] = field(default_factory=list)
    pieces: list[str] = field(default_factory=list)

    @property
    def text(self) -> str:
        return "".join(self.pieces).strip()

    def find(self, *path: str) -> Iterator["Element"]:
        """The elements at the end of this path of tags, where `*` is any tag."""
        if not path:
            yield self
            return
        for child in self.children:
            if path[0] in (child.tag, "*"):
                yield from child.find(*path[1:])

    def text_at(self, *path: str) -> str | None:
        return next((found.text for found in self.find(*path)), None)


def parse(text: str, graph: Graph) -> Element:
    """The document, whose one child is the root."""
    parser, opened, count = expat.ParserCreate(), [Element("", {}, 1)], 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal count
        SUBSTRATE.check("values", count := count + 1, graph.source)
        if len(opened) > MAX_DEPTH:
            raise graph.error(parser.CurrentLineNumber, "nested too deeply")
        opened[-1].children.append(element := Element(tag.rpartition(":")[2], attributes, parser.CurrentLineNumber))
        opened.append(element)

    def refuse_definitions(*_: object) -> None:
        raise graph.error(parser.CurrentLineNumber, "a topology needs no XML entities; remove its DOCTYPE")

    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: opened.pop()
    parser.CharacterDataHandler = lambda piece: opened[-1].pieces.append(piece)
    parser.StartDoctypeDeclHandler = refuse_definitions
    try:
        parser.Parse(_PROLOG.sub(lambda prolog: " " + "\n" * prolog[0].count("\n"), text, count=1), True)
    except expat.ExpatError as error:
        raise graph.error(error.lineno, f"not valid XML: {expat.ErrorString(error.code)}") from None
    return opened[0]
