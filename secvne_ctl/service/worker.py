"""Runs functions in a process of their own, where they can hog the interpreter, hang or crash without harm."""

import multiprocessing
import subprocess
import sys
import threading
from collections.abc import Callable
from multiprocessing.connection import Connection
from typing import Any, TypeVar

T = TypeVar("T")


class WorkerFailed(Exception):
    def __init__(self, status: int | None, hung: bool) -> None:
        super().__init__(
            "its process was ended for taking too long" if hung else f"its process ended with status {status}"
        )
        self.hung = hung


class Worker:
    """It takes one call at a time. A process that has ended is replaced for the next."""

    def __init__(self, role: str) -> None:
        self._role = role
        self._running: tuple[subprocess.Popen[bytes], Connection] | None = None
        self._is_ready = False

    def start(self) -> tuple[subprocess.Popen[bytes], Connection]:
        if self._running is None or self._running[0].poll() is not None:
            self.close()
            ours, theirs = multiprocessing.Pipe()
            with theirs:
                command = [sys.executable, "-P", "-m", f"{__package__}.worker_main", self._role, str(theirs.fileno())]
                # Its own session keeps a Ctrl-C from it; it ends when its standard input closes, as ours does with us.
                process = subprocess.Popen(
                    command, stdin=subprocess.PIPE, pass_fds=[theirs.fileno()], start_new_session=True
                )
            self._running, self._is_ready = (process, ours), False
        return self._running

    def await_ready(self, seconds: float) -> None:
        """Start the process if need be, and wait until it has loaded its libraries."""
        self.start()
        if not self._is_ready:
            self.call(seconds, int)

    def call(self, seconds: float, function: Callable[..., T], *arguments: Any) -> T:
        """Raises what the function does, or WorkerFailed."""
        process, connection = self.start()
        hung = threading.Event()

        def give_up() -> None:
            hung.set()
            process.kill()

        watchdog = threading.Timer(seconds, give_up)
        watchdog.start()
        try:
            connection.send((function, arguments))
            answer: T | Exception = connection.recv()
        except (EOFError, OSError):
            self.close()
            raise WorkerFailed(process.returncode, hung.is_set()) from None
        finally:
            watchdog.cancel()
        self._is_ready = True
        if isinstance(answer, Exception):
            raise answer
        return answer

    def close(self) -> None:
        running, self._running = self._running, None
        if running:
            process, connection = running
            with process, connection:
                process.kill()
