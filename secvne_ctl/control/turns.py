"""Shares the solver among tenants."""

import contextlib
import threading
from collections import deque
from collections.abc import Iterator


class Turns:
    """A lock that goes round the tenants that wait for it, so that a long queue holds up only its own tenant."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._queues: dict[str | None, deque[object]] = {}  # the first of the first has the turn

    @contextlib.contextmanager
    def of(self, tenant: str | None) -> Iterator[None]:
        ticket = object()
        with self._changed:
            self._queues.setdefault(tenant, deque()).append(ticket)
            self._changed.wait_for(lambda: next(iter(self._queues.values()))[0] is ticket)
        try:
            yield
        finally:
            with self._changed:
                (queue := self._queues.pop(tenant)).popleft()
                if queue:
                    self._queues[tenant] = queue
                self._changed.notify_all()
