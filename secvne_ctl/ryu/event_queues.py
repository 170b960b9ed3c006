"""Each app's queue of events. Unlike os-ken's, it never makes a switch's thread wait, and it reports a stuck app."""

import logging
import sys
import threading
import time
import traceback
from collections import Counter, deque
from itertools import pairwise
from typing import Any

from os_ken.base.app_manager import SERVICE_BRICKS
from os_ken.controller import ofp_event
from os_ken.ofproto.ofproto_parser import MsgBase

from secvne_ctl.ryu import hub

log = logging.getLogger(__name__)

STUCK_SECONDS = 5.0
"""An app that spends this long on one event is stuck."""
BYTES_PER_KIND = 64_000_000
"""Each kind of event has room of its own, so a flood of packet-ins does not crowd out a port's status."""
_LOSS_REPORT_SECONDS = 30.0
_WATCH_SECONDS = 0.5


def replace_queue(app: Any) -> None:
    """Give an app an EventQueue. One whose class says `NEEDS_EVERY_EVENT` is waited for, and loses nothing."""
    app.events = EventQueue(app.name, getattr(app, "NEEDS_EVERY_EVENT", False))
    app._send_event = lambda event, state: app.events.offer(event, state)
    # The app's event loop releases this for each event, which os-ken's bounded one would refuse.
    app._events_sem = threading.Semaphore()


def watch_queues() -> None:
    """Log which apps are stuck or lose events. It has a thread of its own, so that no switch's waits for the log."""
    while True:
        time.sleep(_WATCH_SECONDS)
        for app in list(SERVICE_BRICKS.values()):
            if isinstance(app.events, EventQueue):
                app.events.report()


class EventQueue(hub.Queue[tuple[Any, Any]]):
    """Holds events with their switch's state. When it is full, a switch's events are lost, and other apps wait."""

    def __init__(self, app: str, is_lossless: bool = False) -> None:
        super().__init__()
        self._app = app
        self._is_lossless = is_lossless
        self._sizes: deque[int] = deque()
        self._bytes: Counter[type] = Counter()
        self._lost: Counter[str] = Counter()  # since the last report
        self._taker: int | None = None  # the thread of the app's event loop
        self._taken = ""  # the kind of event that it handles
        self._busy_since: float | None = None
        self._reported_stuck_since: float | None = None
        self._loss_report_due = 0.0

    def offer(self, event: Any, state: Any) -> None:
        kind = type(event)
        with self.not_full:
            while self._bytes[kind] >= BYTES_PER_KIND:
                if not self._is_worth_waiting(kind):
                    self._lost[kind.__name__] += 1
                    return
                self.not_full.wait(_WATCH_SECONDS)
            self._put((event, state))
            self.not_empty.notify()

    def get(self, block: bool = True, timeout: float | None = None) -> tuple[Any, Any]:
        with self.mutex:
            self._taker = threading.get_ident()
            self._busy_since = time.monotonic() if self._qsize() else None
        return super().get(block, timeout)

    def report(self) -> None:
        """Log what has changed since the last call."""
        now, busy_since = time.monotonic(), self._busy_since
        if self._reported_stuck_since not in (None, busy_since):
            log.info("app %s has recovered, with %d events waiting", self._app, self.qsize())
            self._reported_stuck_since, self._loss_report_due = None, now
        if self._reported_stuck_since is None and self._is_stuck():
            log.warning("app %s is stuck: %s", self._app, self._whereabouts())
            self._reported_stuck_since = busy_since
        if self._lost and now >= self._loss_report_due:
            with self.mutex:
                lost, self._lost = self._lost, Counter()
            counts = ", ".join(f"{count} {kind}" for kind, count in lost.most_common())
            log.warning("app %s has lost events, since its queue is full: %s", self._app, counts)
            self._loss_report_due = now + _LOSS_REPORT_SECONDS

    def _put(self, item: tuple[Any, Any]) -> None:
        super()._put(item)
        self._sizes.append(size := _size(item[0]))
        self._bytes[type(item[0])] += size
        self._busy_since = self._busy_since or time.monotonic()

    def _get(self) -> tuple[Any, Any]:
        event, _ = item = super()._get()
        self._bytes[type(event)] -= self._sizes.popleft()
        self._taken, self._busy_since = type(event).__name__, time.monotonic()
        self.not_full.notify_all()  # each sender waits for room for its own kind
        return item

    def _is_stuck(self) -> bool:
        since = self._busy_since
        return since is not None and time.monotonic() - since >= STUCK_SECONDS

    def _is_worth_waiting(self, kind: type) -> bool:
        is_from_switch = kind.__module__ == ofp_event.__name__
        return self._is_lossless or not (is_from_switch or self._is_stuck() or self._taker == threading.get_ident())

    def _whereabouts(self) -> str:
        """Say which handler has not returned, and which line of its file it is at."""
        frame = sys._current_frames().get(self._taker or 0)
        stack = traceback.extract_stack(frame) if frame else []
        handler = next((called for caller, called in pairwise(stack) if caller.name == "_event_loop"), None)
        if not handler:
            return "it takes no events; see that its start() calls super().start(), and returns"
        line = [each.lineno for each in stack if each.filename == handler.filename][-1]
        place = f"{handler.filename}:{line}"
        return f"{handler.name} has not returned from {self._taken} in {STUCK_SECONDS:g} s, and is at {place}"


def _size(event: Any) -> int:
    """Estimate an event's bytes in memory. A multipart reply, which has a body, is parsed into many objects."""
    message = getattr(event, "msg", None)
    length = int(message.msg_len or 0) if isinstance(message, MsgBase) else 0
    return 3_500 + length * (20 if hasattr(message, "body") else 2)
