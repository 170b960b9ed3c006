"""Replaces a network's rules without losing a frame.

The new rules have numbers of their own, so both sets can stand side by side. The new go in closed to hosts. Once every
switch has them, each host's port turns to them, and a frame then stays with the set that it entered. The old go last.
"""

import threading
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol

from secvne_ctl.dataplane import Deployment

IN_FLIGHT_SECONDS = 0.5
_RETRY_SECONDS = 0.1


class Switches(Protocol):
    lock: threading.RLock

    def put(self, *changes: tuple[int, Deployment | None]) -> None: ...
    def confirm(self, deployment: Deployment) -> bool: ...


class Handover:
    def __init__(
        self, switches: Switches, old: Deployment, new: Deployment, on_end: Callable[["Handover"], None]
    ) -> None:
        self.old = old
        self.new = new
        self.turned = threading.Event()
        self._ended = threading.Event()
        self._switches = switches
        self._on_end = on_end
        switches.put((new.ids.network, replace(new, admits=False)))
        threading.Thread(target=self._proceed, name="handover", daemon=True).start()

    def turn(self, to: Deployment) -> None:
        with self._switches.lock:
            if not self.turned.is_set():
                self._switches.put((to.ids.network, to), (self.old.ids.network, replace(self.old, admits=False)))
                self.turned.set()

    def end(self, keeping_old: bool = False) -> None:
        """Before the turn, this calls the new rules off."""
        with self._switches.lock:
            if not self._ended.is_set():
                self._ended.set()
                gone = [*([] if self.turned.is_set() else [self.new]), *([] if keeping_old else [self.old])]
                self._switches.put(*((deployment.ids.network, None) for deployment in gone))
                self.turned.set()
                self._on_end(self)

    def _proceed(self) -> None:
        self._await_switches()
        self.turn(self.new)
        self._await_switches()
        time.sleep(IN_FLIGHT_SECONDS)
        self.end()

    def _await_switches(self) -> None:
        while not self._switches.confirm(self.new) and not self._ended.wait(_RETRY_SECONDS):
            pass
