"""The one writer. It runs each event's step, publishes the new state, and hands out the effects."""

import asyncio
import logging
import time
from collections import deque
from collections.abc import Callable, Coroutine, Hashable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any, cast

from secvne_ctl.control import metrics
from secvne_ctl.control.effects import Effect, Log, Record, Reply, SetTimer, WhenIdle
from secvne_ctl.control.events import Command, Event
from secvne_ctl.control.pacer import Pacer
from secvne_ctl.control.state import Instant, State
from secvne_ctl.control.steps import step
from secvne_ctl.control.supervision import Supervisor

log = logging.getLogger(__name__)

_BEAT_SECONDS = 1.0


def now() -> Instant:
    return Instant(time.monotonic(), datetime.now(UTC))


def _write_log(lines: Iterable[Log]) -> None:
    for line in lines:
        log.log(line.level, "%s", line.message)


class Loop:
    """An asyncio loop on a thread of its own. The switches' tasks run on it too, so they need no locks either."""

    def __init__(self, supervisor: Supervisor) -> None:
        self.state: State | None = None
        """The latest, which any thread may read. None while this controller stands by."""
        self.pacer = Pacer()
        self.supervisor = supervisor
        self._asyncio = asyncio.new_event_loop()
        self._asyncio.set_exception_handler(lambda _, context: supervisor.give_up("the loop", context.get("exception")))
        self._perform: Callable[[Effect], None] = lambda _: None
        self._events: deque[Event] = deque()
        self._timers: dict[Hashable, asyncio.TimerHandle] = {}
        self._tasks: set[asyncio.Task[None]] = set()
        self._beat_at = time.monotonic()
        # Whoever reads the log may be slow.
        self._logger = ThreadPoolExecutor(1, "log")

    # For any thread

    def start(self) -> None:
        self._asyncio.call_soon(self._beat)
        self.supervisor.depend_on("the loop", self._asyncio.run_forever)

    @property
    def lag(self) -> float:
        """For how many seconds the loop has been stuck."""
        return max(0, time.monotonic() - self._beat_at - _BEAT_SECONDS)

    def call(self, function: Callable[..., object], *arguments: object) -> None:
        self._asyncio.call_soon_threadsafe(function, *arguments)

    def run(self, coroutine: Coroutine[Any, Any, Any]) -> Future[Any]:
        return asyncio.run_coroutine_threadsafe(coroutine, self._asyncio)

    def post(self, event: Event) -> None:
        self.call(self.dispatch, event)

    def ask(self, command: Command) -> Future[tuple[Any, State]]:
        """The command's reply, and the state that it was given in. A refusal is the future's exception."""
        ticket: Future[tuple[Any, State]] = Future()
        ticket.set_running_or_notify_cancel()  # a caller that hangs up calls nothing off
        self.post(replace(command, ticket=ticket))
        return ticket

    def flush_log(self) -> None:
        self._logger.submit(int).result()

    # For the loop's own thread

    def take_over(self, state: State, effects: Iterable[Effect], perform: Callable[[Effect], None]) -> None:
        """`perform` does what concerns the switches, the store and the solvers. It must not wait."""
        self.state, self._perform = state, perform
        self._hand_out(effects)

    def dispatch(self, event: Event, due: float = 0) -> None:
        """Run an event's step now; or, if an effect has caused the event, right after the step of that effect."""
        self._events.append(event)
        if len(self._events) == 1:
            while self._events:
                self._step(self._events[0], due)
                self._events.popleft()

    def spawn(self, coroutine: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        """Start a task that handles its own errors. One that gets out ends the process."""
        self._tasks.add(task := self._asyncio.create_task(coroutine))
        task.add_done_callback(self._forget)
        return task

    def log(self, level: int, message: str) -> None:
        self._logger.submit(_write_log, [Log(level, message)])

    def _step(self, event: Event, due: float) -> None:
        assert self.state
        seconds, date = now()
        try:
            # asyncio may run a timer a moment early.
            self.state, effects = step(self.state, event, Instant(max(seconds, due), date))
        except Exception as error:
            # The state is as it was. A command can fail alone, but without any other event it is out of touch for good.
            if not isinstance(event, Command):
                self.supervisor.give_up(f"the step for {type(event).__name__}", error)
            self.supervisor.restarting("commands", error)
            effects = [Reply(event.ticket, error)]
        try:
            self._hand_out(effects)
        except Exception as error:
            self.supervisor.give_up("the loop", error)

    def _hand_out(self, effects: Iterable[Effect]) -> None:
        lines = []
        for effect in effects:
            match effect:
                case Reply(ticket, Exception() as refusal):
                    cast(Future[Any], ticket).set_exception(refusal)
                case Reply(ticket, outcome):
                    cast(Future[Any], ticket).set_result((outcome, self.state))
                case SetTimer():
                    self._set_timer(effect)
                case WhenIdle(event):
                    self.spawn(self._when_idle(event))
                case Log():
                    lines.append(effect)
                case Record():
                    metrics.record(effect)
                case _:
                    self._perform(effect)
        if lines:
            self._logger.submit(_write_log, lines)

    def _set_timer(self, timer: SetTimer) -> None:
        def ring(at: float) -> None:
            del self._timers[timer.key]
            self.dispatch(timer.event, at)

        if earlier := self._timers.pop(timer.key, None):
            earlier.cancel()
        if timer.at is not None:
            self._timers[timer.key] = self._asyncio.call_at(timer.at, ring, timer.at)

    async def _when_idle(self, event: Event) -> None:
        await self.pacer.pause()
        self.dispatch(event)

    def _forget(self, task: asyncio.Task[None]) -> None:
        self._tasks.remove(task)
        if not task.cancelled():
            task.result()

    def _beat(self) -> None:
        self._beat_at = time.monotonic()
        self._asyncio.call_later(_BEAT_SECONDS, self._beat)
