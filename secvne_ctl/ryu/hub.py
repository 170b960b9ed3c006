"""`ryu.lib.hub` on real threads, with what apps expect of eventlet: `kill` and `Timeout` interrupt a sleep or a wait.

Every wait here ends up in `_Condition.wait`, which is the one place where a thread is interrupted.
"""

import contextlib
import logging
import math
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, Self, TypeVar

__all__ = [
    "BoundedSemaphore",
    "Event",
    "Queue",
    "Semaphore",
    "TaskExit",
    "Timeout",
    "joinall",
    "kill",
    "sleep",
    "spawn",
    "spawn_after",
]

log = logging.getLogger(__name__)
T = TypeVar("T")

_KILL_SECONDS = 0.25
"""How long `kill` waits for a thread to end. One that is busy outside the hub takes longer."""
_HOLD_SECONDS = 5.0
"""How long a thread is held at most, since its spawner may be waiting for it outside the hub."""
_LIBRARY_LOCKS = {
    f"os_ken.{module}": threading.Lock() for module in ("lib.bfdlib", "lib.igmplib", "lib.stplib", "topology.switches")
}
"""These share data between their threads without locks, and block only in the hub. So the threads of each run as they
did under eventlet: one at a time, from one wait to the next."""


class TaskExit(BaseException):
    """Is raised in a killed thread. `except Exception` does not catch it."""


class _Task:
    """What the hub knows of one thread."""

    def __init__(self) -> None:
        self.is_killed = False
        self.timeouts: list[Timeout] = []
        self.waits_on: _Condition | None = None
        self.library_lock: threading.Lock | None = None
        self.hold: threading.Event | None = None
        """The threads that this one spawns start when it is set."""

    def end_if_killed(self) -> None:
        if self.is_killed:
            self.is_killed = False  # so that its `finally` blocks can wait
            raise TaskExit

    def raise_if_due(self) -> None:
        for timeout in self.timeouts[:]:
            if timeout.deadline <= time.monotonic():
                timeout.expire()

    def seconds_left(self) -> float:
        return min((timeout.deadline for timeout in self.timeouts[:]), default=math.inf) - time.monotonic()


class _Current(threading.local):
    def __init__(self) -> None:
        self.task = _Task()


_current = _Current()


class _Condition(threading.Condition):
    def wait(self, timeout: float | None = None) -> bool:
        """Wait, or raise TaskExit or a Timeout. It may return early, so call it in a loop."""
        task = _current.task
        if task.hold:
            task.hold.set()
            task.hold = threading.Event()
        # First this, then the look at `is_killed`. `kill` does the reverse, so one of them sees the other.
        task.waits_on = self
        try:
            task.end_if_killed()
            task.raise_if_due()
            seconds = min(threading.TIMEOUT_MAX, task.seconds_left(), math.inf if timeout is None else timeout)
            with self._letting_go(task.library_lock):
                is_notified = super().wait(seconds)
            task.end_if_killed()
        except BaseException:
            self.notify()  # this thread may have been woken for an item that another must now take
            raise
        finally:
            task.waits_on = None
        return is_notified

    @contextlib.contextmanager
    def _letting_go(self, library_lock: "threading.Lock | None") -> Iterator[None]:
        if library_lock:
            library_lock.release()
        yield
        if library_lock:
            self.release()  # whoever has the library's lock may need this one
            library_lock.acquire()
            self.acquire()


class Event:
    def __init__(self) -> None:
        self._changed = _Condition(threading.Lock())
        self._is_set = False
        self._times_set = 0

    def is_set(self) -> bool:
        return self._is_set

    def set(self) -> None:
        with self._changed:
            self._is_set = True
            self._times_set += 1
            self._changed.notify_all()

    def clear(self) -> None:
        self._is_set = False

    def wait(self, timeout: float | None = None) -> bool:
        """Wait until the event is set, even if it is cleared again at once. Returns False if the time ran out."""
        _current.task.end_if_killed()
        with self._changed:
            before = self._times_set
            return self._changed.wait_for(lambda: self._is_set or self._times_set != before, timeout)


class Queue(queue.Queue[T]):
    def __init__(self, maxsize: int | None = None) -> None:
        super().__init__(maxsize or 0)
        self.not_empty, self.not_full, self.all_tasks_done = (_Condition(self.mutex) for _ in range(3))

    def get(self, block: bool = True, timeout: float | None = None) -> T:
        if block:
            _current.task.end_if_killed()  # or a thread whose queue is never empty would live on
        return super().get(block, timeout)


class Semaphore(threading.Semaphore):
    def __init__(self, value: int = 1) -> None:
        super().__init__(value)
        self._cond = _Condition(threading.Lock())

    def acquire(self, blocking: bool = True, timeout: float | None = None) -> bool:
        if blocking:
            _current.task.end_if_killed()
        return super().acquire(blocking, timeout)

    __enter__ = acquire


class BoundedSemaphore(Semaphore, threading.BoundedSemaphore):
    pass


class Timeout(BaseException):
    """Is raised in the thread that made it, at a sleep or a wait, when `seconds` have passed and it is not cancelled.

    `exception` is raised in its place. If that is False, the `with` block just ends.
    """

    def __init__(self, seconds: float | None = None, exception: Any = None) -> None:
        self.seconds, self.exception = seconds, exception
        self._running = _current.task.timeouts
        self.start()

    def start(self) -> Self:
        self.cancel()
        self.deadline = math.inf if self.seconds is None else time.monotonic() + self.seconds
        self._running.append(self)
        return self

    def cancel(self) -> None:
        with contextlib.suppress(ValueError):
            self._running.remove(self)

    def expire(self) -> None:
        self.cancel()
        raise self if self.exception is None or isinstance(self.exception, bool) else self.exception

    def __enter__(self) -> Self:
        return self if self in self._running else self.start()

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> bool:
        # The block may have spent its time outside the hub, where nothing could interrupt it.
        is_late = self in self._running and self.deadline <= time.monotonic()
        self.cancel()
        if is_late and error is None and self.exception is not False:
            self.expire()
        return error is self and self.exception is False


class Thread(threading.Thread):
    """What `spawn` returns."""

    def __init__(self, delay: float, function: Callable[..., Any], args: Any, kwargs: dict[str, Any]) -> None:
        super().__init__(daemon=True)
        self._raises = kwargs.pop("raise_error", False)
        self._call = partial(function, *args, **kwargs)
        self._due = time.monotonic() + delay
        self._hold = _current.task.hold
        self._task = _Task()
        self._task.library_lock = _LIBRARY_LOCKS.get(type(getattr(function, "__self__", None)).__module__)
        self._has_begun = False
        self._ended = Event()
        self._result: Any = None
        self._error: BaseException | None = None

    @property
    def dead(self) -> bool:
        return self._ended.is_set()

    def run(self) -> None:
        _current.task = self._task
        if self._hold:
            self._hold.wait(_HOLD_SECONDS)
        try:
            with self._task.library_lock or contextlib.nullcontext():
                Event().wait(self._due - time.monotonic())
                self._has_begun = True
                self._result = self._call()
        except TaskExit:
            pass
        except BaseException as error:
            self._error = error
            log.exception("a thread of an app has failed")
        finally:
            self._ended.set()

    def join(self, timeout: float | None = None) -> None:
        if self._ended.wait(timeout):
            super().join()

    def wait(self, timeout: float | None = None) -> Any:
        """Wait for the end, and return the function's result. With `raise_error`, raise what it raised."""
        self.join(timeout)
        if self._error and self._raises:
            raise self._error
        return self._result

    def kill(self) -> None:
        if self is threading.current_thread():
            raise TaskExit
        self._task.is_killed = True
        if condition := self._task.waits_on:
            with condition:
                condition.notify_all()
        # Under eventlet, its `finally` blocks have run when `kill` returns.
        self.join(_KILL_SECONDS)

    def cancel(self) -> None:
        """Kill the thread, unless its function has begun."""
        if not self._has_begun:
            self.kill()


def spawn(function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Thread:
    return spawn_after(0, function, *args, **kwargs)


def spawn_after(seconds: float, function: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Thread:
    (thread := Thread(seconds, function, args, kwargs)).start()
    return thread


def kill(thread: Thread) -> None:
    thread.kill()


def joinall(threads: Iterable[threading.Thread]) -> None:
    for thread in threads:
        thread.join()


def sleep(seconds: float = 0) -> None:
    Event().wait(max(seconds, 0))
    _current.task.raise_if_due()


@contextlib.contextmanager
def holding_threads() -> Iterator[None]:
    """Threads that are spawned in this block start when it ends or waits, as under eventlet.

    Apps count on that: they spawn in `__init__`, before their attributes are set and the other apps exist.
    """
    task = _current.task
    task.hold = threading.Event()
    try:
        yield
    finally:
        task.hold.set()
        task.hold = None
