"""What the store and the log have yet to learn. Noting it never waits for either."""

import logging
import threading
from collections.abc import Iterable

log = logging.getLogger(__name__)

_PATIENCE_SECONDS = 1.0


class Backlog:
    def __init__(self) -> None:
        self.arrived = threading.Event()
        self._lock = threading.Lock()
        self._names: set[str] = set()
        self._news: list[tuple[str, object]] = []
        self._caught_up = threading.Event()
        self._caught_up.set()

    @property
    def is_behind(self) -> bool:
        return bool(self._names)

    def add(self, name: str) -> None:
        with self._lock:
            self._names.add(name)
            self._caught_up.clear()
        self.arrived.set()

    def take(self) -> set[str]:
        """The networks to write. Say afterwards whether that `failed`, or they are `written`."""
        with self._lock:
            names, self._names = self._names, set()
        return names

    def written(self) -> None:
        with self._lock:
            if not self._names:
                self._caught_up.set()

    def failed(self, names: Iterable[str]) -> None:
        with self._lock:
            self._names.update(names)
            self._caught_up.set()
        self.arrived.set()

    def wait(self) -> None:
        """For a moment, so that no reader is shown a failover that a crash could still take back."""
        self._caught_up.wait(_PATIENCE_SECONDS)

    def tell(self, name: str, *news: object) -> None:
        with self._lock:
            self._news += [(name, each) for each in news]
        self.arrived.set()

    def log(self) -> None:
        with self._lock:
            news, self._news = self._news, []
        for name, each in news:
            log.info("network %s: %s", name, each)
