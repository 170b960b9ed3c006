"""A policy, once parsed."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from secvne_ctl.model import Subject


class Position(NamedTuple):
    line: int
    column: int


class PolicyError(Exception):
    def __init__(self, *faults: tuple[Position, str]) -> None:
        super().__init__(*faults)
        self.faults = faults


@dataclass(frozen=True, slots=True)
class Term:
    """`sec(a) >= 3`. One that is not `exact` is a lower bound, but for `delay`, where it is an upper one."""

    function: str
    subject: Subject
    exact: bool
    value: float
    at: Position | None = None
    """None for a demand that stands under `nodes` or `links`."""
    negated: bool = False


@dataclass(frozen=True, slots=True)
class All:
    parts: tuple["Formula", ...]


@dataclass(frozen=True, slots=True)
class AnyOf:
    parts: tuple["Formula", ...]
    at: Position


Formula = Term | All | AnyOf
"""Only terms are negated."""


def terms(formula: Formula) -> Iterator[Term]:
    if isinstance(formula, Term):
        yield formula
    else:
        for part in formula.parts:
            yield from terms(part)


def written(function: str, subject: Subject) -> str:
    """`bw(a,b)`"""
    names = [subject] if isinstance(subject, str) else subject
    return function + "(" + ",".join(name if re.fullmatch(r"[-.\w]+", name) else f'"{name}"' for name in names) + ")"
