"""Errors that say what is wrong, where, and what to do."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

Place = tuple[str | int, ...]
"""The keys and indices that lead to a value."""

Fault = tuple[Place, str]

MAX_PROBLEMS = 100
_MAX_COMPARISONS = 300


@dataclass(frozen=True)
class Problem:
    source: str
    line: int | None
    field: str
    message: str

    def __str__(self) -> str:
        where = self.source if self.line is None else f"{self.source}:{self.line}"
        return ": ".join(part for part in (where, self.field, self.message) if part)


class SpecError(ValueError):
    """A substrate or a request is not valid. Prints as one line per problem."""

    def __init__(self, problems: Sequence[Problem]) -> None:
        super().__init__(problems)
        self.problems = tuple(problems)

    @classmethod
    def at(cls, source: str, line: int | None, message: str, place: Place = ()) -> "SpecError":
        return cls([Problem(source, line, field_name(place), message)])

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


def field_name(place: Place) -> str:
    """`links[0].between`"""
    steps = (f"[{s}]" if isinstance(s, int) else f".{s if s.isprintable() else quoted(s)}" for s in place)
    return "".join(steps).removeprefix(".")


def quoted(value: object) -> str:
    """A user's value, fit for one line of a message."""
    if value is None:
        return "nothing"
    if isinstance(value, dict | list | tuple):
        return "a mapping" if isinstance(value, dict) else "a list"
    text = str(value)
    return json.dumps(text if len(text) <= 70 else text[:67] + "...", ensure_ascii=not text.isprintable())


def suggestion(word: str, known: Iterable[str]) -> str:
    """` (did you mean "b"?)`, if a known word comes close."""
    word = word[:100].casefold()
    folded = {other.casefold(): other for other in known}
    likely: Iterable[str] = folded
    if len(folded) > _MAX_COMPARISONS:
        # Comparing is slow, and one slip leaves one half of a word as it was.
        halves = word[: len(word) // 2], word[len(word) // 2 :]
        likely = [other for other in folded if other.startswith(halves[0]) or other.endswith(halves[1])]
        likely = sorted(likely, key=lambda other: (other != word, abs(len(other) - len(word))))[:_MAX_COMPARISONS]
    close = get_close_matches(word, likely, n=1)
    return f" (did you mean {quoted(folded[close[0]])}?)" if close else ""
