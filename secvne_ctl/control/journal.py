"""Which networks have changed since a reader last looked, so that following them costs no more than the changes."""

import threading
import uuid
from itertools import takewhile

_REMEMBERED = 100_000

Entry = tuple[str, str | None]
"""A network's name and its tenant."""


class Journal:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._run = uuid.uuid4().hex[:8]
        self._count = self._forgotten = 0
        self._last_change: dict[Entry, int] = {}  # the oldest first

    @property
    def cursor(self) -> str:
        return f"{self._run}-{self._count}"

    def note(self, *entries: Entry) -> None:
        """With no entry, a change of the substrate."""
        with self._lock:
            self._count += 1
            for entry in entries:
                self._last_change.pop(entry, None)
                self._last_change[entry] = self._count
            while len(self._last_change) > _REMEMBERED:
                self._forgotten = self._last_change.pop(next(iter(self._last_change)))

    def since(self, cursor: str) -> list[Entry] | None:
        """None for a cursor of another run, or one that is too old."""
        run, _, count = cursor.partition("-")
        with self._lock:
            if run != self._run or not count.isdecimal() or len(count) > 20 or int(count) < self._forgotten:
                return None
            return list(takewhile(lambda entry: self._last_change[entry] > int(count), reversed(self._last_change)))
