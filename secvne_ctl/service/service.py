"""The controller as a whole: it stands by until the store is its own, and then serves."""

import contextlib
import logging
import threading
import time
import uuid
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path
from typing import Any, TypeVar

from secvne_ctl.access import Quota
from secvne_ctl.control import steps
from secvne_ctl.control.effects import Effect, Install, OpenLinks, Rewire, Run, Write
from secvne_ctl.control.events import AwaitStore, Reload, Written
from secvne_ctl.control.loop import Loop, now
from secvne_ctl.control.probes import Hail, Probe, SendWiringProbes
from secvne_ctl.control.state import State
from secvne_ctl.control.supervision import Supervisor
from secvne_ctl.model import Substrate
from secvne_ctl.openflow.switches import Leadership, Switches
from secvne_ctl.service.planner import Planner
from secvne_ctl.service.worker import Worker
from secvne_ctl.spec import SpecError, load_substrate
from secvne_ctl.store import Store, StoreError
from secvne_ctl.store.database import LostLeadership

log = logging.getLogger(__name__)

SMALL_BYTES = 2**14
"""Text up to this size is parsed in the controller's process."""
PARSE_SECONDS = 300.0
_LOOK_SECONDS = 0.25
_CLOSE_SECONDS = 0.4

T = TypeVar("T")


class Standby(Exception):
    pass


class Service:
    """Raises SpecError or StoreError. `step_down` is told why this controller must no longer serve."""

    def __init__(
        self,
        substrate: str,
        state: str,
        solver: str,
        time_limit: float,
        loss_threshold: float,
        shared: bool,
        step_down: Callable[[str], None],
    ) -> None:
        self.substrate_file = substrate
        self.substrate = load_substrate(substrate)
        self.supervisor = Supervisor()
        self.loop = Loop(self.supervisor)
        self.switches = Switches(self.loop, self.substrate, shared)
        self.light_work = ThreadPoolExecutor(1, "light work")
        """For what takes the interpreter for a moment. With more threads at that, the loop would wait for each."""
        self.is_active = False
        self._store = Store(state)
        self._loss_threshold = loss_threshold
        self._step_down = step_down
        self._disk = ThreadPoolExecutor(1, "store")
        # One each, so that healing never waits for a hard request.
        self._admitter = Planner("admission", self.loop, solver, time_limit, self._quota_of)
        self._healer = Planner("healing", self.loop, solver, time_limit, self._quota_of)
        self._parser, self._parsing = Worker("parser"), ThreadPoolExecutor(1, "parser")
        self._elected = threading.Event()
        # So that the core is given the file's versions in their order, also during a takeover.
        self._reloading = threading.RLock()

    @property
    def state(self) -> State:
        if not self.is_active or not self.loop.state:
            raise Standby("this controller stands by; ask the active one")
        return self.loop.state

    def start(self) -> None:
        self._admitter.worker.start()
        self.loop.start()
        leads = self._store.database.lead()
        if self._store.database.is_shared:
            self.supervisor.keep_running("leadership", self._keep_watch)
        if leads:
            self._take_over()
        else:
            log.info("standing by: another controller leads %s", self._store.database.name)
            threading.Thread(target=self._stand_by, name="standby", daemon=True).start()

    def close(self) -> None:
        if self.is_active:
            with contextlib.suppress(TimeoutError):
                self.loop.ask(AwaitStore()).result(_CLOSE_SECONDS)
        self.loop.flush_log()
        for worker in (self._admitter.worker, self._healer.worker, self._parser):
            worker.close()

    def parse(self, is_small: bool, function: Callable[..., T], *arguments: Any) -> Future[T]:
        """Have text read by a function. If that may take long, it happens in another process."""
        if is_small:
            return self.light_work.submit(function, *arguments)
        return self._parsing.submit(self._parser.call, PARSE_SECONDS, function, *arguments)

    def read_substrate(self) -> Substrate:
        """The file as it is now. Raises SpecError."""
        path = Path(self.substrate_file)
        return self.parse(
            not path.is_file() or path.stat().st_size <= SMALL_BYTES, load_substrate, self.substrate_file
        ).result()

    def reload(self, by: str, substrate: Substrate | None = None) -> None:
        """By default it reads the file again. If that is not valid, this raises SpecError and changes nothing."""
        with self._reloading:
            substrate = substrate or self.read_substrate()
            if self.is_active:
                self.loop.ask(Reload(substrate)).result()
            else:
                self.loop.call(self.switches.rewire, substrate)
            self.substrate = substrate
        log.info("the substrate was reloaded by %s", by)

    # The core's effects

    def _perform(self, effect: Effect) -> None:
        match effect:
            case Install():
                self.switches.install(effect)
            case OpenLinks():
                self.switches.open_links(effect)
            case SendWiringProbes():
                self.switches.send_wiring_probes(effect)
            case Probe():
                self.switches.probe(effect)
            case Hail():
                self.switches.hail(effect)
            case Rewire(substrate):
                self.switches.rewire(substrate)
            case Write():
                self._disk.submit(self._write, effect)
            case Run(job) if job.command and not job.needs_solver:
                is_small = len(job.command.request.as_json) <= SMALL_BYTES
                self._admitter.run(job, self.light_work if is_small else self._parsing)
            case Run(job):
                (self._admitter if job.command else self._healer).run(job)

    def _write(self, write: Write) -> None:
        try:
            self._store.write(write)
        except Exception as error:
            if not isinstance(error, StoreError):
                self.supervisor.restarting("storing", error)
            self.loop.post(Written(error))
        else:
            self.loop.post(Written())

    def _quota_of(self, tenant: str | None) -> Quota:
        return self._disk.submit(self._store.quota_of, tenant).result()

    # Leading

    def _take_over(self) -> None:
        database = self._store.database
        with self._reloading:
            try:
                state, effects = steps.start(self.substrate, *self._store.load(), uuid.uuid4().hex[:8], now())
            except ValueError as error:
                raise database.damaged(str(error)) from None
            state.health.measured.loss_threshold = self._loss_threshold
            log.info("networks in %s: %d", database.name, len(state.networks))

            async def begin() -> None:
                self.loop.take_over(state, effects, self._perform)
                self.switches.take_over(Leadership(database.generation, self._lose))

            self.loop.run(begin()).result()
            self.is_active = True

    def _stand_by(self) -> None:
        self._elected.wait()
        log.info("taking over")
        try:
            # The active one may have been told of edits.
            with contextlib.suppress(SpecError):
                self.reload("the takeover")
            self._take_over()
        except StoreError as error:
            self._lose(str(error))
        except Exception as error:
            self.supervisor.give_up("the takeover", error)

    def _keep_watch(self) -> None:
        complaint = None
        while True:
            time.sleep(_LOOK_SECONDS)
            try:
                if self._store.database.lead():
                    self._elected.set()
                complaint = None
            except LostLeadership as error:
                self._lose(str(error))
                return
            except StoreError as error:
                if complaint is None:
                    log.error("%s; trying again", complaint := error)

    def _lose(self, why: str) -> None:
        self.is_active = False
        self.close()
        self._step_down(why)
