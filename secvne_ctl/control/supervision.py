"""A part of the controller that dies is restarted, or ends the process. None goes missing in silence."""

import logging
import os
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import NoReturn

log = logging.getLogger(__name__)

_RESTART_SECONDS = 1.0


@dataclass(frozen=True)
class Restarts:
    count: int
    error: str
    """The last one's type. Its message may hold a tenant's text, and is in the log."""
    time: datetime


class Supervisor:
    def __init__(self) -> None:
        self.restarts: Mapping[str, Restarts] = {}

    def restarting(self, part: str, error: BaseException, with_traceback: bool = True) -> None:
        """Note that a part has failed, and that it starts afresh."""
        log.error("%s failed, and starts again: %s", part, error, exc_info=error if with_traceback else None)
        count = self.restarts[part].count + 1 if part in self.restarts else 1
        self.restarts = {**self.restarts, part: Restarts(count, type(error).__name__, datetime.now(UTC))}

    def give_up(self, part: str, error: BaseException | None) -> NoReturn:
        """End the process. The switches forward on, and the next controller starts from the store."""
        log.critical("%s has stopped, so the controller ends", part, exc_info=error)
        os._exit(1)

    def keep_running(self, part: str, work: Callable[[], None]) -> None:
        """Run it in a thread, and again after each exception, until it returns."""

        def run() -> None:
            while True:
                try:
                    return work()
                except Exception as error:
                    self.restarting(part, error)
                    time.sleep(_RESTART_SECONDS)

        threading.Thread(target=run, name=part, daemon=True).start()

    def depend_on(self, part: str, work: Callable[[], None]) -> None:
        """Run it in a thread. The process ends when it does."""

        def run() -> None:
            try:
                work()
            except BaseException as error:
                self.give_up(part, error)
            self.give_up(part, None)

        threading.Thread(target=run, name=part, daemon=True).start()
