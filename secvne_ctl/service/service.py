"""The controller as a whole: it stands by until the store is its own, and then serves."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from secvne_ctl.control.admission import Admission
from secvne_ctl.control.networks import Networks
from secvne_ctl.control.upkeep import Upkeep
from secvne_ctl.model import Substrate
from secvne_ctl.openflow.fabric import Fabric
from secvne_ctl.openflow.session import Leadership
from secvne_ctl.service.solver_process import SolverProcess
from secvne_ctl.spec import SpecError, load_substrate
from secvne_ctl.store import Store, StoreError
from secvne_ctl.store.database import LostLeadership

log = logging.getLogger(__name__)

_LOOK_SECONDS = 0.25


class Standby(Exception):
    pass


@dataclass(frozen=True)
class Active:
    networks: Networks
    admission: Admission
    upkeep: Upkeep


class Service:
    """Raises SpecError or StoreError. `step_down` is told why this controller must no longer serve."""

    def __init__(
        self, substrate: str, state: str, solver: str, time_limit: float, shared: bool, step_down: Callable[[str], None]
    ) -> None:
        self.substrate_file = substrate
        self.substrate = load_substrate(substrate)
        self.fabric = Fabric(self.substrate, shared)
        self.store = Store(state)
        self._step_down = step_down
        # One each, so that healing never waits for a hard request.
        self._admitter = SolverProcess(solver, time_limit, "admission")
        self._healer = SolverProcess(solver, time_limit, "healing")
        self._active: Active | None = None
        self._elected = threading.Event()
        self._changing = threading.RLock()

    @property
    def is_active(self) -> bool:
        return self._active is not None

    @property
    def active(self) -> Active:
        if not self._active:
            raise Standby("this controller stands by; ask the active one")
        return self._active

    def start(self) -> None:
        self._admitter.start()
        leads = self.store.database.lead()
        if self.store.database.is_shared:
            threading.Thread(target=self._keep_watch, name="leadership", daemon=True).start()
        if leads:
            self._take_over()
        else:
            log.info("standing by: another controller leads %s", self.store.database.name)
            threading.Thread(target=self._stand_by, name="standby", daemon=True).start()

    def close(self) -> None:
        with contextlib.suppress(StoreError, Standby):
            self.active.networks.save()
        self._admitter.close()
        self._healer.close()

    def reload(self, by: str, substrate: Substrate | None = None) -> None:
        """By default it reads the file again. If that is not valid, this raises SpecError and changes nothing."""
        with self._changing:
            substrate = substrate or load_substrate(self.substrate_file)
            if self._active:
                self._active.networks.reload(substrate)
            else:
                with self.fabric.together(substrate):
                    pass
            self.fabric.connections.rewire(substrate)
            self.substrate = substrate
        log.info("the substrate was reloaded by %s", by)

    def _take_over(self) -> None:
        with self._changing:
            networks = Networks(self.substrate, self.fabric, self.store)
            log.info("networks in %s: %d", self.store.database.name, len(networks.all()))
            (upkeep := Upkeep(networks, self._healer.embed)).start()
            self.fabric.connections.take_over(Leadership(self.store.database.generation, self._lose))
            self._active = Active(networks, Admission(networks, self._admitter.embed), upkeep)

    def _stand_by(self) -> None:
        self._elected.wait()
        log.info("taking over")
        # The active one may have been told of edits.
        with contextlib.suppress(SpecError):
            self.reload("the takeover")
        try:
            self._take_over()
        except StoreError as error:
            self._lose(str(error))

    def _keep_watch(self) -> None:
        complaint = None
        while True:
            time.sleep(_LOOK_SECONDS)
            try:
                if self.store.database.lead():
                    self._elected.set()
                complaint = None
            except LostLeadership as error:
                self._lose(str(error))
                return
            except StoreError as error:
                if complaint is None:
                    log.error("%s; trying again", complaint := error)

    def _lose(self, why: str) -> None:
        self._active = None
        self.close()
        self._step_down(why)
