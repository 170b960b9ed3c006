"""A file, a request body or a mapping on its way to the model: its data, and where each value stood."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from secvne_ctl.spec.errors import MAX_PROBLEMS, Fault, Place, Problem, SpecError, field_name, quoted
from secvne_ctl.spec.fields import Spec, explain, salvage
from secvne_ctl.spec.limits import REQUEST, Limits
from secvne_ctl.spec.policy.formula import PolicyError
from secvne_ctl.spec.syntax import POLICY_START, Syntax, parse
from secvne_ctl.spec.text import decode
from secvne_ctl.spec.topology.formats import format_of

Source = str | os.PathLike[str] | Mapping[str, Any]
S = TypeVar("S", bound=Spec)


@dataclass(frozen=True)
class Document:
    source: str
    data: Any
    lines: Mapping[Place, int] = field(default_factory=dict)
    problems: tuple[Problem, ...] = ()
    """Found while parsing, and held back to be reported with the rest."""
    syntax: Syntax | None = None
    within: Place = ()
    """Where in its file the data stands."""

    @classmethod
    def load(cls, source: Source, limits: Limits) -> "Document":
        if isinstance(source, Mapping):
            return cls("", dict(source))
        if not isinstance(source, str | os.PathLike):
            raise SpecError.at("", None, f"expected a path or a mapping, not {quoted(source)}")
        return cls.parse(read_file(path := Path(source), limits), str(path), Syntax.of(path), limits)

    @classmethod
    def parse(
        cls, content: bytes, source: str, syntax: Syntax | None, limits: Limits = REQUEST, charset: str | None = None
    ) -> "Document":
        """Without a `syntax`, the text itself shows which it has."""
        limits.check_size(len(content), source)
        text = decode(content, source, charset)
        if foreign := format_of(text):
            advice = "make a substrate of it with `secvne import FILE -o substrate.yaml`"
            raise SpecError.at(source, None, f"this is a topology in {foreign}; {advice}")
        if (syntax := syntax or Syntax.seen_in(text)) is Syntax.POLICY:
            return cls(source, {"policy": text}, syntax=syntax)
        limits.check_text(text, source)
        return cls(source, *parse(text, source, syntax), syntax)

    def read(self, spec: type[S], cross_check: Callable[[S], Iterable[Fault | Problem]]) -> S:
        """The data as a `spec`, or a SpecError with all that is wrong.

        `cross_check` finds what no one field shows. It is run on invalid data too, where a bad value is None.
        """
        faults: Iterable[Fault] = ()
        try:
            value = spec.model_validate(self.data)
        except ValidationError as error:
            faults, value = explain(spec, error), salvage(spec, self.data)
        found = self.error(chain(self.problems, faults, cross_check(value) if isinstance(self.data, dict) else ()))
        if found.problems:
            raise found
        return value

    def part(self, data: Any, *place: str | int) -> "Document":
        return Document(self.source, data, self.lines, within=place)

    def check_counts(self, limits: Limits) -> None:
        """Aliases and mappings from Python can have more nodes and links than any text showed."""
        for key, value in self.data.items() if isinstance(self.data, dict) else ():
            if (what := str(key).lower()) in ("nodes", "links") and isinstance(value, dict | list | tuple):
                limits.check(what, len(value), self.source)

    def error(self, faults: Iterable[Fault | Problem]) -> SpecError:
        """It has no `problems` if there are no faults."""
        problems = [self._problem(fault) for fault in islice(faults, MAX_PROBLEMS + 1)]
        more = [Problem(self.source, None, "", f"more than {MAX_PROBLEMS} errors")] if problems[MAX_PROBLEMS:] else []
        return SpecError([*sorted(problems[:MAX_PROBLEMS], key=lambda problem: problem.line or 0), *more])

    def in_policy(self, error: PolicyError) -> Iterator[Problem]:
        for (line, column), message in error.faults:
            if self.syntax is Syntax.POLICY:
                yield Problem(self.source, line, f"column {column}", message)
            else:
                start = self._lines_in_any_case.get(POLICY_START)
                in_file = start + line - 1 if start else self._line(("policy",))
                yield Problem(self.source, in_file, "policy", f"line {line}, column {column}: {message}")

    def _problem(self, fault: Fault | Problem) -> Problem:
        if isinstance(fault, Problem):
            return fault
        return Problem(self.source, self._line(fault[0]), field_name(self.within + fault[0]), fault[1])

    def _line(self, place: Place) -> int | None:
        """A value that is not in the text gets the line of what should contain it."""
        place = self.within + place
        around = (place[:length] for length in range(len(place), -1, -1))
        return next(filter(None, (self.lines.get(p) or self._lines_in_any_case.get(_lower(p)) for p in around)), None)

    @cached_property
    def _lines_in_any_case(self) -> dict[Place, int]:
        return {_lower(place): line for place, line in self.lines.items()}


def read_file(path: Path, limits: Limits) -> bytes:
    try:
        with path.open("rb") as file:
            limits.check_size(os.fstat(file.fileno()).st_size, str(path))
            # A pipe has no size.
            content = file.read(limits.size + 1)
    except OSError as error:
        raise SpecError.at(str(path), None, f"cannot read the file: {error.strerror}") from None
    limits.check_size(len(content), str(path))
    return content


def _lower(place: Place) -> Place:
    return tuple(step.lower() if isinstance(step, str) else step for step in place)
