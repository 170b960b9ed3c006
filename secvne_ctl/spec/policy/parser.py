"""The text of a policy to a formula."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from typing import Any

from lark import Lark, Token, Transformer, UnexpectedCharacters, UnexpectedInput, UnexpectedToken
from pydantic import TypeAdapter, ValidationError

from secvne_ctl.model import Subject
from secvne_ctl.spec.errors import MAX_PROBLEMS, quoted, suggestion
from secvne_ctl.spec.fields import Amount, AvailMode, Bandwidth, Delay, Level, Weight, complaint, read_name
from secvne_ctl.spec.limits import MAX_POLICY_DEPTH, SUBSTRATE, Limits
from secvne_ctl.spec.policy.formula import All, AnyOf, Formula, PolicyError, Position, Term, written

_FUNCTIONS: dict[str, TypeAdapter[Any]] = {
    "cpu": TypeAdapter(Amount),
    "bw": TypeAdapter(Bandwidth),
    "sec": TypeAdapter(Level),
    "cloud": TypeAdapter(Level),
    "avail": TypeAdapter(AvailMode),
    "delay": TypeAdapter(Delay),
    "detour": TypeAdapter(bool),
}
_OF_A_NODE, _OF_A_LINK = ("cpu", "avail"), ("bw", "delay", "detour")
_OF_A_REQUEST = ("avail", "detour")
_SYNONYMS = {"trust": "cloud", "bandwidth": "bw", "latency": "delay"}
_LEVEL_OR_ZERO: TypeAdapter[Any] = TypeAdapter(Weight)
_AT_LEAST = (">=", "≥", "⩾", "≧", r"\geqslant", r"\geq", r"\ge")
_AT_MOST = ("<=", "≤", "⩽", "≦", r"\leqslant", r"\leq", r"\le")
_INSTEAD = {"<": "!({} >= {})", "!=": "!({} = {})", "≠": "!({} = {})", r"\neq": "!({} = {})"}
_EXPECTED = {
    "FUNCTION": "a term such as cpu(a) = 10",
    "NAME": "a node's name",
    "RELATION": '"=", ">=" or "<="',
    "VALUE": "a value",
    "_AND": '"&" or "|"',
    "RPAR": '")"',
    "LPAR": '"("',
}
_CPU_TERM = re.compile(r"(?i)cpu[\w^{} ]{0,5}\(([^()]*)\)")
_BRACKETS = re.compile(r'"[^"\n]*"|#[^\n]*|[()]')


@dataclass(frozen=True, slots=True)
class _Not:
    of: Any
    at: Position


@dataclass(frozen=True, slots=True)
class _Ellipsis:
    at: Position


class _Tree(Transformer[Token, Any]):
    """Runs as the text is parsed, so no parse tree is built. A term stays a list of its tokens."""

    def start(self, items: list[Any]) -> list[Any]:
        return items

    term = start

    def all(self, items: list[Any]) -> All:
        return All(tuple(items))

    def any(self, items: list[Any]) -> AnyOf:
        return AnyOf(tuple(items), _position(items[1]))

    def negation(self, items: list[Any]) -> Any:
        return items[0].of if isinstance(items[0], _Not) else _Not(items[0], _position(items[0]))

    def ellipsis(self, items: list[Token]) -> _Ellipsis:
        return _Ellipsis(_position(items[0]))


@cache
def _parser() -> Lark:
    return Lark(files(__package__).joinpath("grammar.lark").read_text("utf-8"), parser="lalr", transformer=_Tree())


def parse(text: str, limits: Limits) -> Formula:
    """Raises PolicyError. The `limits` say too whether this is a request or a substrate."""
    _check_size(text, limits)
    unclosed = _check_nesting(text)
    try:
        tree: Any = _parser().parse(text)
    except UnexpectedInput as error:
        raise PolicyError(_syntax_fault(text, error, unclosed)) from None
    reader = _Reader(limits is SUBSTRATE)
    if heading := tree[0]:
        reader.check_kind(heading[0].lower(), _position(heading))
    formula = reader.read(tree[1], negated=False)
    if reader.faults:
        raise PolicyError(*reader.faults)
    return formula


class _Reader:
    def __init__(self, substrate: bool) -> None:
        self.faults: list[tuple[Position, str]] = []
        self._substrate = substrate
        self._functions = [name for name in _FUNCTIONS if not substrate or name not in _OF_A_REQUEST]
        self._wrong_kind = False

    def check_kind(self, mark: str, at: Position) -> None:
        if (mark == "s") != self._substrate and not self._wrong_kind:
            self._wrong_kind = True
            given, wanted = ("request", "substrate") if self._substrate else ("substrate", "request")
            self.faults.append((at, f"this is marked as a {given}, but a {wanted} is expected here"))

    def read(self, tree: Any, negated: bool) -> Formula:
        if isinstance(tree, _Not | AnyOf) and self._substrate:
            self.faults.append((tree.at, 'a substrate is as it is: join its terms with "&" alone'))
        elif isinstance(tree, _Not):
            return self.read(tree.of, not negated)
        elif isinstance(tree, All | AnyOf):
            parts = tuple(self.read(part, negated) for part in tree.parts)
            return All(parts) if isinstance(tree, All) != negated else AnyOf(parts, _position(tree))
        elif isinstance(tree, _Ellipsis):
            # The paper's substrate ends so. In a request, it would stand for demands that we cannot know.
            if not self._substrate:
                self.faults.append((tree.at, 'replace "..." by the rest of the policy'))
        elif len(self.faults) <= MAX_PROBLEMS:
            try:
                return _negated(self._term(*tree)) if negated else self._term(*tree)
            except PolicyError as error:
                self.faults += error.faults
        return All(())

    def _term(self, word: Token, first: Token, second: Token | None, relation: Token, value: Token) -> Term:
        function, subject = self._function(word), _subject(first, second)
        of = written(function, subject)
        if not second and function in _OF_A_LINK:
            raise _fault(word, f"{function} is of a link: write {function}(a,b)")
        if second and (function in _OF_A_NODE or (function == "cloud" and self._substrate)):
            raise _fault(word, f"{function} is of one node")
        exact = relation in ("=", "==")
        if self._substrate:
            if not exact:
                raise _fault(relation, f"a substrate has exact values: write {of} = {value}")
        elif function == "delay":
            if relation not in _AT_MOST:
                raise _fault(relation, f"a request can only limit a delay: write {of} <= {value}")
        elif not exact and relation not in _AT_LEAST:
            instead = _INSTEAD.get(relation, "{} >= {}, or its negation with !").format(of, value)
            raise _fault(relation, f'the relations are "=" and ">="; write {instead}')
        try:
            reader = _LEVEL_OR_ZERO if function in ("sec", "cloud") and not exact else _FUNCTIONS[function]
            return Term(function, subject, exact, float(reader.validate_python(str(value))), _position(word))
        except ValidationError as error:
            raise _fault(value, f"{of}: {complaint(error.errors()[0])}") from None

    def _function(self, word: Token) -> str:
        function = str(word)
        if function == "clouds" and not self._substrate:
            raise _fault(word, "a policy cannot name clouds: give `clouds` under nodes or links, or a trust with cloud")
        if function not in _FUNCTIONS:
            function = re.sub(r"[\s^{}]", "", unicodedata.normalize("NFKC", word)).lower()
        if function[:-1] in _FUNCTIONS and function[-1] in "vs":
            self.check_kind(function[-1], _position(word))
            function = function[:-1]
        if function not in (known := self._functions):
            hint = suggestion(re.sub("|".join(_SYNONYMS), lambda found: _SYNONYMS[found[0]], function), known)
            raise _fault(word, f"unknown function {quoted(str(word))}{hint or ' (known: ' + ', '.join(known) + ')'}")
        return function


def _negated(term: Term) -> Term:
    if term.function == "delay":
        message = f'under "!", this asks for a least delay; {written("delay", term.subject)} can only be limited'
        raise PolicyError((term.at or Position(1, 1), message))
    return replace(term, negated=True)


def _subject(first: Token, second: Token | None) -> Subject:
    names = []
    for token in (first, second) if second else (first,):
        try:
            names.append(read_name(token.strip('"')))
        except ValueError as error:
            raise _fault(token, str(error)) from None
    if names[1:] == names[:1]:
        raise _fault(first, f"this link joins {quoted(names[0])} to itself")
    return (names[0], names[1]) if second else names[0]


def _check_size(text: str, limits: Limits) -> None:
    """Counts marks instead of parsing, which would take seconds."""
    terms = max(sum(map(text.count, "=≥⩾≤⩽")), sum(map(text.count, "(!¬&|")) // 4)
    if terms > limits.terms:
        raise PolicyError((Position(1, 1), f"a {limits.kind} may have at most {limits.terms:,} terms"))
    nodes: set[str] = set()
    for term in _CPU_TERM.finditer(text):
        nodes.add(term[1])
        if len(nodes) > limits.nodes:
            raise PolicyError((_at(text, term.start()), f"a {limits.kind} may have at most {limits.nodes:,} nodes"))


def _check_nesting(text: str) -> int | None:
    """Returns the offset of the innermost parenthesis that is never closed."""
    opened: list[int] = []
    for mark in _BRACKETS.finditer(text):
        if mark[0] == "(":
            opened.append(mark.start())
            if len(opened) > MAX_POLICY_DEPTH:
                raise PolicyError((_at(text, mark.start()), f"nested more than {MAX_POLICY_DEPTH} levels deep"))
        elif mark[0] == ")" and opened:
            opened.pop()
    return opened[-1] if opened else None


def _syntax_fault(text: str, error: UnexpectedInput, unclosed: int | None) -> tuple[Position, str]:
    assert isinstance(error, UnexpectedToken | UnexpectedCharacters)
    allowed = error.accepts if isinstance(error, UnexpectedToken) else error.allowed
    expected = next((words for name, words in _EXPECTED.items() if name in allowed), "something else")
    if isinstance(error, UnexpectedToken) and error.token.type == "$END":
        if unclosed is not None and "RPAR" in allowed:
            return _at(text, unclosed), 'this "(" is never closed; add a ")" where its group ends'
        return Position(
            error.token.end_line or 1, error.token.end_column or 1
        ), f"expected {expected}, but the text ends"
    offset = error.pos_in_stream or 0
    found = text[offset : offset + 20].split()[0] if text[offset : offset + 20].strip() else text[offset]
    if found.startswith(")") and "$END" in allowed:
        return _at(text, offset), 'this ")" closes nothing; remove it, or add a "(" before'
    if re.match(r"""\s*(#.*+\s*)*+[-{"'\s]*\w+["']?\s*:""", text[:2000]):
        return _at(
            text, offset
        ), "this looks like YAML or JSON, not a policy; name it .yaml, or send it as application/yaml"
    return _at(text, offset), f"expected {expected}, not {quoted(found)}"


def _fault(token: Token, message: str) -> PolicyError:
    return PolicyError((_position(token), message))


def _position(tree: Any) -> Position:
    while not isinstance(tree, Token):
        if isinstance(tree, _Not | _Ellipsis):
            return tree.at
        tree = tree[0] if isinstance(tree, list) else tree.parts[0]
    return Position(tree.line or 1, tree.column or 1)


def _at(text: str, offset: int) -> Position:
    return Position(text.count("\n", 0, offset) + 1, offset - text.rfind("\n", 0, offset))
