"""The formats of other tools' topologies, told apart by their content."""

import re
from enum import StrEnum


class Format(StrEnum):
    GML = "GML"
    GRAPHML = "GraphML"
    SNDLIB = "SNDlib"
    SNDLIB_XML = "SNDlib XML"
    NODE_LINK = "node-link JSON"
    BRITE = "BRITE"
    GT_ITM = "GT-ITM"


_COMMENTS = r"(?:\s|#.*+)*+"
_XML = r"\s*+<[?!\w]"
# No valid substrate, request or policy begins in any of these ways.
_BEGINNINGS = {
    Format.GML: rf'{_COMMENTS}(?:\w++\s++(?:"[^"]*+"|[\w.+-]++){_COMMENTS})*?graph{_COMMENTS}\[',
    Format.GRAPHML: rf"(?={_XML})(?s:.*?)<(?:\w++:)?graphml\b",
    Format.SNDLIB: rf"{_COMMENTS}(?:\?SNDlib|(?:META|NODES)\s*+\()",
    Format.SNDLIB_XML: rf"(?={_XML})(?s:.*?)<(?:\w++:)?networkStructure\b",
    Format.NODE_LINK: r'(?s)\s*+\{(?=.*?"nodes"\s*+:\s*+\[\s*+[]{])(?=.*?"(?:source|multigraph)"\s*+:)',
    Format.BRITE: rf"{_COMMENTS}Topology:\s*+\(\s*+\d++\s*+Nodes",
    Format.GT_ITM: rf"{_COMMENTS}GRAPH\s*+\(",
}


def format_of(text: str) -> Format | None:
    return next((each for each, start in _BEGINNINGS.items() if re.match(start, text, re.IGNORECASE)), None)
