"""What the controller does unasked: healing, expiry, and storing what could not wait for the disk."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable

from secvne_ctl.control.damage import Harm, State
from secvne_ctl.control.networks import Networks, NoBackup, NoSuchNetwork, Outdated
from secvne_ctl.control.repairs import Solve, repair
from secvne_ctl.embedding import SolverError
from secvne_ctl.model import Overbooked, Rejected
from secvne_ctl.store import StoreError

log = logging.getLogger(__name__)

SETTLE_SECONDS = 0.3
"""Before healing: for the rest of a failure to show, and for the failovers to have the processor to themselves."""
PAUSE_SECONDS = 0.1
"""After healing a network that carries traffic. Changes that come back to back slow a switch's forwarding."""
RETRY_SECONDS = 10.0
_SWITCHES_FIRST_SECONDS = 0.25
_STORE_RETRY_SECONDS = 1.0


def heal_all(networks: Networks, solve: Solve, pause: float = 0) -> bool:
    """Try each damaged network once, those that are down first. False if trying again might help as things are."""
    outage = networks.outage
    damaged = [network for network in networks.all() if network.noted is not State.ACTIVE]
    damaged.sort(key=lambda network: (network.noted is not State.DOWN, network.created))
    settled = True
    for network in damaged:
        # One that has gone down since must not wait behind those that only lack a backup.
        if network.noted is not State.DOWN and networks.outage is not outage:
            break
        try:
            _heal(networks, network.name, solve)
            time.sleep(0 if network.noted is State.DOWN else pause)
        except (Rejected, SolverError, StoreError) as error:
            networks.cannot_heal(network.name, str(error))
            settled &= isinstance(error, Rejected) and error.proven
        except (Outdated, Overbooked, NoBackup):
            networks.shifted.set()
    return settled


def _heal(networks: Networks, name: str, solve: Solve) -> None:
    with contextlib.suppress(NoSuchNetwork):
        network = networks.get(name)
        damage, serving = networks.damage(network), network.deployment.serving
        # A replica that is already plugged in takes over more gently than any that has yet to be.
        if (
            damage.parts(Harm.DRAINED)
            and not damage.spares(serving)
            and damage.spares(serving.other)
            and not network.attached
        ):
            network = networks.fail_over(name, serving.other, why="its switches are drained")
        outage, residual = networks.outage, networks.residual(name)
        if damage:
            try:
                found = repair(residual, network, damage, outage, networks.drained, solve)
            except Rejected:
                # Better on a drained switch than broken.
                if not networks.drained or not (rest := damage.but_for(Harm.DRAINED)):
                    raise
                found = repair(residual, network, rest, outage, frozenset(), solve)
            networks.heal(network, outage, *found)


class Upkeep:
    def __init__(self, networks: Networks, solve: Solve) -> None:
        self._networks = networks
        self._solve = solve
        self._store_error: str | None = None
        self._healing = threading.Lock()

    def start(self) -> None:
        networks = self._networks
        networks.fabric.start(networks.observe, networks.adopt_failover, networks.note_answer)
        self._keep_doing(self.heal, networks.shifted, SETTLE_SECONDS)
        self._keep_doing(self._save, networks.backlog.arrived, 0)
        self._keep_doing(networks.expire, networks.expiring, 0)

    def heal(self) -> float | None:
        """Returns the seconds after which to try again, if that might help."""
        with self._healing:
            return None if heal_all(self._networks, self._solve, PAUSE_SECONDS) else RETRY_SECONDS

    def _save(self) -> None:
        # Storing takes the interpreter from the threads that are sending the same change to the switches.
        latest = time.monotonic() + _SWITCHES_FIRST_SECONDS
        while not self._networks.is_installed and time.monotonic() < latest:
            time.sleep(0.005)
        try:
            self._networks.save()
        except StoreError as error:
            if str(error) != self._store_error:
                log.error("%s; trying again", error)
            self._store_error = str(error)
            time.sleep(_STORE_RETRY_SECONDS)
        else:
            self._store_error = None

    @staticmethod
    def _keep_doing(job: Callable[[], float | None], signal: threading.Event, delay: float) -> None:
        """Run a job some time after each signal, and when the seconds that it returns have passed."""

        def loop() -> None:
            patience: float | None = 0
            while True:
                signal.wait(patience)
                time.sleep(delay)
                signal.clear()
                try:
                    patience = job()
                except Exception:
                    log.exception("upkeep failed; trying again")
                    patience = RETRY_SECONDS

        threading.Thread(target=loop, name=job.__name__, daemon=True).start()
