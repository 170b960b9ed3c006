"""A topology as its file has it, whatever the format. Values stay text, and whoever uses one reads it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from secvne_ctl.spec.errors import SpecError
from secvne_ctl.spec.topology.summary import Summary


class Attributes:
    """Named values, in any letter case. It remembers which were asked for, so that the summary can list the rest."""

    def __init__(self, pairs: Iterable[tuple[str, Any]] = ()) -> None:
        self._values: dict[str, list[Any]] = {}
        self._spellings: dict[str, str] = {}
        self._used: dict[str, int] = {}
        for name, value in pairs:
            self.add(name, value)

    def add(self, name: str, value: Any) -> None:
        """Add a value to those of that name. An empty one counts as missing."""
        if (value := value.strip() if isinstance(value, str) else value) not in (None, ""):
            self._values.setdefault(key := name.strip().lower(), []).append(value)
            self._spellings.setdefault(key, name)

    def __contains__(self, name: str) -> bool:
        return name.lower() in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._spellings.values())

    def first_of(self, *names: str) -> str | None:
        return next((name for name in names if name in self), None)

    def peek(self, name: str) -> Any:
        """The first value of that name, or None. It does not count as used."""
        return self._values.get(name.lower(), [None])[0]

    def take_all(self, name: str) -> list[Any]:
        values = self._values.get(name.lower(), [])
        self._used[name.lower()] = len(values)
        return values

    def take(self, name: str) -> Any:
        """The first value of that name, or None."""
        self._used.setdefault(name.lower(), 1)
        return self.peek(name)

    def unused(self) -> Iterator[str]:
        for key, spelling in self._spellings.items():
            if (used := self._used.get(key, 0)) < len(self._values[key]):
                yield f"a second {spelling}" if used else spelling


@dataclass(frozen=True)
class Node:
    id: str
    attributes: Attributes
    line: int
    is_group: bool = False
    """It stands for the nodes whose `parent` it is."""
    parent: str | None = None


@dataclass(frozen=True)
class Edge:
    source: str
    target: str
    attributes: Attributes
    line: int
    is_directed: bool = False


@dataclass(frozen=True)
class Graph:
    """What a reader fills."""

    source: str
    summary: Summary = field(default_factory=Summary)
    attributes: Attributes = field(default_factory=Attributes)
    nodes: list[Node] = field(default_factory=list)
    edges: list[Edge] = field(default_factory=list)

    def error(self, line: int | None, message: str) -> SpecError:
        return SpecError.at(self.source, line, message)

    def required(self, value: Any, line: int, owner: str, name: str) -> str:
        """A node's id or an edge's end."""
        if not isinstance(value, str) or not value.strip():
            raise self.error(line, f"this {owner} has no {name}")
        return value.strip()


def truth(value: Any) -> bool | None:
    """A flag in any format's spelling, or None if it is no flag."""
    word = str(value).strip().lower().removesuffix(".0")
    return True if word in ("1", "true", "yes") else False if word in ("0", "false", "no") else None
