"""Which networks have changed since a reader last looked, so that following them costs no more than the changes."""

from collections.abc import Collection
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import NamedTuple

from rpds import List

_REMEMBERED = 50_000


class Note(NamedTuple):
    changed: Collection[str] = ()
    """Names of networks. With none, and no deletion, it is the substrate that has changed."""
    deleted: tuple[str, str | None] | None = None
    """A network's name and its tenant."""


@dataclass(frozen=True)
class Journal:
    run: str
    """Tells this process's cursors from those of another."""
    count: int = 0
    recent: "List[Note]" = field(default_factory=List)  # the newest first
    older: "List[Note]" = field(default_factory=List)

    @property
    def cursor(self) -> str:
        return f"{self.run}-{self.count}"

    def with_note(self, note: Note) -> "Journal":
        recent, older = (self.recent, self.older) if len(self.recent) < _REMEMBERED else (List(), self.recent)
        return Journal(self.run, self.count + 1, recent.push_front(note), older)

    def since(self, cursor: str) -> list[Note] | None:
        """None for a cursor of another run, or one that is too old."""
        run, _, count = cursor.partition("-")
        if run != self.run or not count.isdecimal() or len(count) > 20:
            return None
        missed = max(0, self.count - int(count))
        if missed > len(self.recent) + len(self.older):
            return None
        return list(islice(chain(self.recent, self.older), missed))
