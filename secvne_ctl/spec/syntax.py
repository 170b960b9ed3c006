"""Parses YAML and JSON into dicts, lists and strings, with the line of every value.

Scalars stay text, and each field reads its own. So a node called `no` or `010` keeps its name, and a MAC is never
taken for a number in base 60.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from pathlib import Path
from typing import Any

import yaml

from secvne_ctl.spec.errors import Place, Problem, SpecError, field_name, quoted
from secvne_ctl.spec.limits import MAX_ALIASED_VALUES, MAX_DEPTH

POLICY_START: Place = ("policy", 0)
"""Has the line of a policy's first line, if the file has the policy's lines as they are."""

_YAML_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_JSON_TOKEN = re.compile(r'"[^"\\]*(?:\\.[^"\\]*)*"|[][{}\n]|[^][{}\s,:"]+')
_NULLS = frozenset(("", "~", "null", "Null", "NULL"))
_HINTS = {
    "\t": "indent with spaces, not tabs",
    "```": "remove the ``` lines",
    "policy: !": 'put a policy that starts with "!" in quotes',
}
_JSON_HINTS = {"```": _HINTS["```"]} | dict.fromkeys(("//", "/*", "#"), "JSON has no comments")
_POLICY = re.compile(r"(?:\s|#.*+)*+(?:[$(!¬]|\w+\s*(?:→|->|\\rightarrow)|[\w^{} ]+\()")
# In a value whose lines YAML joins into one, a policy's comment would swallow the demands on the next.
_SWALLOWED = re.compile(r"#[^\n]*(?<!\\)\n *(?:[&|!(]|[\w^]+\()")


class Syntax(Enum):
    YAML = auto()
    JSON = auto()
    POLICY = auto()

    @classmethod
    def of(cls, path: Path) -> "Syntax | None":
        return {".yaml": cls.YAML, ".yml": cls.YAML, ".json": cls.JSON, ".policy": cls.POLICY}.get(path.suffix.lower())

    @classmethod
    def seen_in(cls, text: str) -> "Syntax":
        """JSON passes for YAML."""
        return cls.POLICY if _POLICY.match(text) else cls.YAML


def parse(text: str, source: str, syntax: Syntax) -> tuple[Any, dict[Place, int], tuple[Problem, ...]]:
    """The data, its lines, and the problems that did not stop the parsing."""
    builder = _Builder(source)
    data = builder.build(_json_tokens(text, source) if syntax is Syntax.JSON else _yaml_tokens(text, source))
    return data, builder.lines, tuple(builder.problems)


class _Kind(Enum):
    SCALAR = auto()
    MAPPING = auto()
    LIST = auto()
    END = auto()
    ALIAS = auto()


@dataclass(slots=True)
class _Token:
    kind: _Kind
    line: int
    text: str = ""
    plain: bool = False
    anchor: str | None = None
    literal: bool = False


def _yaml_tokens(text: str, source: str) -> Iterator[_Token]:
    try:
        for event in yaml.parse(text, Loader=_YAML_LOADER):
            line = event.start_mark.line + 1 if event.start_mark else 1
            if (tag := getattr(event, "tag", None)) and not tag.startswith("tag:yaml.org,2002:"):
                raise SpecError.at(
                    source, line, f'YAML takes {quoted(tag)} for a tag; put text that starts with "!" in quotes'
                )
            if isinstance(event, yaml.ScalarEvent):
                if event.style not in (None, "", "|") and "#" in event.value:
                    _refuse_folded_comment(text, event, source)
                yield _Token(_Kind.SCALAR, line, event.value, not event.style, event.anchor, event.style == "|")
            elif isinstance(event, yaml.CollectionStartEvent):
                kind = _Kind.MAPPING if isinstance(event, yaml.MappingStartEvent) else _Kind.LIST
                yield _Token(kind, line, anchor=event.anchor)
            elif isinstance(event, yaml.CollectionEndEvent):
                yield _Token(_Kind.END, line)
            elif isinstance(event, yaml.AliasEvent):
                yield _Token(_Kind.ALIAS, line, event.anchor or "")
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        message = f"not valid YAML: {error.problem}"
        nearby = "".join(text.split("\n")[max(line - 2, 0) : line])
        if hint := next((hint for culprit, hint in _HINTS.items() if culprit in nearby), None):
            message += f" ({hint})"
        elif error.context_mark and error.context_mark.line + 1 != line:
            message += f" ({error.context} from line {error.context_mark.line + 1})"
        raise SpecError.at(source, line, message) from None
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, text.find(chr(error.character))) + 1
        raise SpecError.at(source, line, f"remove the control character U+{error.character:04X}") from None


def _refuse_folded_comment(text: str, event: Any, source: str) -> None:
    if found := _SWALLOWED.search(text, event.start_mark.index, event.end_mark.index):
        line = text.count("\n", 0, found.start()) + 1
        raise SpecError.at(
            source, line, 'YAML joins these lines, so this comment would hide the next; write "policy: |"'
        )


def _json_tokens(text: str, source: str) -> Iterator[_Token]:
    """The json module judges the syntax but keeps no lines, so valid text is then split into its tokens."""
    try:
        json.loads(text, parse_int=str)
    except json.JSONDecodeError as error:
        if not text.strip():
            return
        hint = next((f"; {hint}" for start, hint in _JSON_HINTS.items() if text.startswith(start, error.pos)), "")
        raise SpecError.at(source, error.lineno, f"not valid JSON: {error.msg} (column {error.colno}){hint}") from None
    except RecursionError:
        raise SpecError.at(source, None, f"nested more than {MAX_DEPTH} levels deep") from None
    brackets = {"{": _Kind.MAPPING, "[": _Kind.LIST, "}": _Kind.END, "]": _Kind.END}
    line = 1
    for match in _JSON_TOKEN.finditer(text):
        token = match[0]
        if token == "\n":
            line += 1
        elif token in brackets:
            yield _Token(brackets[token], line)
        elif token.startswith('"'):
            yield _Token(_Kind.SCALAR, line, json.loads(token))
        else:
            yield _Token(_Kind.SCALAR, line, token, plain=True)


class _Builder:
    """Turns tokens into dicts, lists, strings and None."""

    def __init__(self, source: str) -> None:
        self.lines: dict[Place, int] = {}
        self.problems: list[Problem] = []
        self._source = source
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._values = 0
        self._aliased = 0

    def build(self, tokens: Iterator[_Token]) -> Any:
        first = next(tokens, _Token(_Kind.SCALAR, 1, plain=True))
        data = self._value(first, tokens, ())
        if data is None:
            raise SpecError.at(self._source, None, "there is nothing in it")
        for extra in tokens:
            if self._value(extra, tokens, ()) is not None:
                raise SpecError.at(self._source, extra.line, "a second document starts here; give each its own file")
        return data

    def _value(self, token: _Token, tokens: Iterator[_Token], place: Place) -> Any:
        if len(place) > MAX_DEPTH:
            raise SpecError.at(self._source, token.line, f"nested more than {MAX_DEPTH} levels deep")
        self.lines.setdefault(place, token.line)
        before = self._values
        self._values += 1
        value: Any
        if token.kind is _Kind.MAPPING:
            value = self._mapping(tokens, place)
        elif token.kind is _Kind.LIST:
            value = []
            while (item := next(tokens)).kind is not _Kind.END:
                value.append(self._value(item, tokens, (*place, len(value))))
        elif token.kind is _Kind.ALIAS:
            value = self._alias(token, place)
        else:
            value = None if token.plain and token.text in _NULLS else token.text
            if token.literal:
                self.lines[*place, 0] = token.line + 1
        if token.anchor:
            self._anchors[token.anchor] = value, self._values - before
        return value

    def _mapping(self, tokens: Iterator[_Token], place: Place) -> dict[str, Any]:
        own: dict[str, Any] = {}
        while (key := next(tokens)).kind is not _Kind.END:
            inner = (*place, key.text)
            if key.kind is not _Kind.SCALAR:
                raise SpecError.at(self._source, key.line, "a key must be plain text", place)
            if key.text in own:
                twice = f"given twice (first on line {self.lines[inner]}); keep one"
                self.problems.append(Problem(self._source, key.line, field_name(inner), twice))
            self.lines[inner] = key.line
            own[key.text] = self._value(next(tokens), tokens, inner)
        merged = own.pop("<<", [])
        for other in merged if isinstance(merged, list) else [merged]:
            if not isinstance(other, dict):
                raise SpecError.at(self._source, self.lines[*place, "<<"], '"<<" merges mappings only', place)
            own = other | own
        return own

    def _alias(self, token: _Token, place: Place) -> Any:
        if token.text not in self._anchors:
            raise SpecError.at(
                self._source, token.line, f"no anchor {quoted(token.text)} ends before this alias", place
            )
        value, size = self._anchors[token.text]
        self._values += size
        self._aliased += size
        if self._aliased > MAX_ALIASED_VALUES:
            raise SpecError.at(self._source, token.line, f"aliases expand to more than {MAX_ALIASED_VALUES:,} values")
        return value
