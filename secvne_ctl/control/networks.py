"""The networks that exist. Every change to them goes through here, to the store and to the switches.

A change that someone asks for, and healing, are stored first and change nothing if that fails. A failover goes to the
switches first and is stored afterwards, as is anything else that cannot wait or be refused.
"""

import logging
import threading
import time
import uuid
from collections.abc import Callable, Mapping
from dataclasses import replace
from datetime import UTC, datetime

from secvne_ctl.control.books import Books
from secvne_ctl.control.damage import Damage, Harm, State, misfits
from secvne_ctl.control.network import EventKind, Network
from secvne_ctl.control.repairs import moves
from secvne_ctl.control.store import Store, StoreError
from secvne_ctl.dataplane import Deployment, Identifiers
from secvne_ctl.dataplane.overlay import Overlay
from secvne_ctl.model import Embedding, Hop, Outage, Request, Side, Substrate
from secvne_ctl.openflow.fabric import Fabric

log = logging.getLogger(__name__)

_STORE_PATIENCE_SECONDS = 1.0


class NoSuchNetwork(Exception):
    pass


class NoBackup(Exception):
    pass


class Outdated(Exception):
    """What an embedding was solved for has changed since."""


class Networks:
    def __init__(self, substrate: Substrate, fabric: Fabric, store: Store) -> None:
        self.substrate = substrate
        self.fabric = fabric
        self.outage = Outage()
        self.unsaved = threading.Event()
        self.expiring = threading.Event()
        """Set when a network with a lifetime arrives."""
        self.shifted = threading.Event()
        """Set when health changes or capacity returns, so that healing may be needed, or may now succeed."""
        self._store = store
        # Held through each change but a failover, so that the store sees them in their order.
        self._writing = threading.Lock()
        # Guards the rest, and is never held while waiting for a solver, a switch or the disk.
        self._lock = threading.RLock()
        self._networks: dict[str, Network] = {}
        self._books = Books(substrate, fabric.may_hold)
        self._behind: set[str] = set()  # what the store has yet to learn of
        self._caught_up = threading.Event()
        self._caught_up.set()
        self._untold: list[str] = []  # and the log
        self._run, self._changes = uuid.uuid4().hex[:8], 0
        self._restore()

    def _restore(self) -> None:
        stored, retired = self._store.load()
        try:
            self._books.restore((network.deployment for network in stored), retired)
        except ValueError as error:
            raise self._store.damaged(str(error)) from None
        for ids in retired:
            self.fabric.inherit(ids)
        for network in stored:
            self.fabric.inherit(network.deployment.ids, network.deployment.switches)
            unfit = misfits(self.substrate, network.deployment.request, network.deployment.embedding)
            omitted = frozenset(fault.part for fault in unfit if fault.harm is Harm.UNFIT)
            self._put(replace(network, deployment=replace(network.deployment, omitted=omitted), misfits=unfit))
        self.expire()

    # Reading

    @property
    def version(self) -> str:
        """Changes whenever anything that can be read of a network does."""
        return f"{self._run}-{self._changes + self.fabric.changes}"

    @property
    def is_installed(self) -> bool:
        with self._lock:
            return self.fabric.in_step

    def await_store(self) -> None:
        """For a moment, so that no reader is shown a failover that a crash could still take back."""
        self._caught_up.wait(_STORE_PATIENCE_SECONDS)

    def get(self, name: str) -> Network:
        with self._lock:
            if name not in self._networks:
                raise NoSuchNetwork(f'there is no network "{name}"')
            return self._networks[name]

    def all(self) -> list[Network]:
        """In the order of their names."""
        with self._lock:
            return [self._networks[name] for name in sorted(self._networks)]

    def use(self) -> tuple[dict[str, float], dict[Hop, float]]:
        """The CPU reserved on each switch, and the bandwidth on each link."""
        with self._lock:
            used = self._books.ledger.used
            return {name: used(name) for name in self.substrate.nodes}, {key: used(key) for key in self.substrate.links}

    def residual(self, name: str | None = None) -> Substrate:
        with self._lock:
            return self._books.ledger.residual(name)

    def damage(self, network: Network) -> Damage:
        with self._lock:
            overdrawn = self._books.ledger.overdrawn(network.name)
            return Damage.of(network.deployment.embedding, self.outage, network.misfits, overdrawn)

    def condition(self, network: Network) -> tuple[State, list[str]]:
        """A network's state, and every reason why that is not `active`."""
        damage, unconfirmed = self.damage(network), self.fabric.problems(network.deployment)
        if not damage:
            return State.PENDING if unconfirmed else State.ACTIVE, unconfirmed
        obstacle = [f"cannot heal: {network.obstacle}"] if network.obstacle else []
        return damage.state(network.deployment.serving), [*damage.causes, *obstacle, *unconfirmed]

    # Changes that are stored first

    def add(self, request: Request, overlay: Overlay, embedding: Embedding) -> Network:
        """Raises Overbooked or Outdated if the embedding was solved for another moment."""
        with self._writing:
            with self._lock:
                if not embedding.resources.isdisjoint(self.outage.down):
                    raise Outdated
                ids = self._books.allocate(request, embedding)
            deployment = Deployment(uuid.uuid4().hex, request.under(embedding.alternative), embedding, overlay, ids)
            network = Network(deployment, datetime.now(UTC))
            network = network.noting(EventKind.ADMITTED, str(embedding))
            self._write({request.name: network}, fresh=ids)
            with self._lock:
                self._books.ledger.reserve(request, embedding)
                self._untold.append(f"network {request.name}: admitted: {embedding}")
                return self._put(network)

    def heal(self, before: Network, outage: Outage, embedding: Embedding, serving: Side) -> None:
        """Give a network the embedding that was found for it as it was `before`, during `outage`."""
        old = before.deployment
        with self._writing:
            with self._lock:
                newly_down = self.outage.down.keys() - outage.down.keys()
                if self.get(before.name).deployment is not old or not embedding.resources.isdisjoint(newly_down):
                    raise Outdated
                ids = self._books.allocate(old.request, embedding, old)

            def healed(network: Network) -> Network:
                deployment = replace(
                    network.deployment,
                    request=old.request.under(embedding.alternative),
                    embedding=embedding,
                    ids=ids,
                    omitted=frozenset(),
                )
                network = replace(network, deployment=deployment, misfits=(), noted=State.ACTIVE, obstacle=None)
                network = network.noting(EventKind.HEALED, moves(old.embedding, embedding))
                return network.turned(serving, "it has been healed")

            self._change(before.name, healed, fresh=ids.without(old.ids), retiring=old.ids.without(ids))

    def fail_over(self, name: str, to: Side | None = None) -> Network:
        """Let `to` serve, or else the side that does not now."""
        with self._writing:
            network = self.get(name)
            side = to or network.deployment.serving.other
            if not network.deployment.request.has_backup:
                raise NoBackup(f'"{name}" has no backup side: none of its nodes asks for avail 1 or 2')
            if side is not network.deployment.serving and (lost := self.damage(network).stopping_only(side)):
                raise NoBackup(f'the {side} side of "{name}" cannot serve: {"; ".join(lost)}')
            network = self._change(name, lambda network: network.turned(side, "on request"))
        self.fabric.wait(network.deployment)
        return network

    def delete(self, name: str) -> list[str]:
        """Returns the problems of connected switches that still hold its rules. Others drop them when they return."""
        with self._writing:
            self._write({name: None}, retiring=self.get(name).deployment.ids)
            deployment = self._remove(name, "deleted")
        self.fabric.wait(deployment)
        return self.fabric.problems(deployment, connected_only=True)

    # Changes that are stored afterwards

    def observe(self, outage: Outage) -> None:
        with self._lock:
            self.outage = outage
            self._review()

    def adopt_failover(self, seen: Deployment, serving: Side, failovers: int) -> None:
        """Take over from a switch what an earlier run could no longer store."""
        with self._lock:
            network = self._networks.get(seen.request.name)
            if network and network.deployment.uid == seen.uid and network.deployment.failovers < failovers:
                network = network.turned(serving, "as found in the switches after a restart")
                self._put(replace(network, deployment=network.deployment.turned(serving, failovers)), stored=False)

    def cannot_heal(self, name: str, obstacle: str) -> None:
        with self._writing, self._lock:
            network = self._networks.get(name)
            if network and network.noted is not State.ACTIVE and network.obstacle != obstacle:
                self._put(replace(network, obstacle=obstacle).noting(EventKind.NOT_HEALED, obstacle), stored=False)

    def expire(self) -> float | None:
        """Remove the networks whose time is up. Returns the seconds until the next one's is."""
        with self._writing, self._lock:
            now = time.monotonic()
            left = {name: n.deadline - now for name, n in self._networks.items() if n.deadline is not None}
            for name in [name for name, seconds in left.items() if seconds <= 0]:
                self._remove(name, "expired")
                self._fall_behind(name)
            return min((seconds for seconds in left.values() if seconds > 0), default=None)

    def save(self) -> None:
        """Bring the log and the store up to date."""
        with self._lock:
            untold, self._untold = self._untold, []
        for line in untold:
            log.info("%s", line)
        with self._writing:
            if self._behind:
                self._write({})

    # The steps

    def _change(
        self,
        name: str,
        change: Callable[[Network], Network],
        fresh: Identifiers | None = None,
        retiring: Identifiers | None = None,
    ) -> Network:
        before = self.get(name)
        after = change(before)
        self._write({name: after}, fresh, retiring)
        with self._lock:
            # A failover does not wait for the disk, so one may have come between.
            current = self._networks[name]
            if retiring:
                self._books.retired.append(retiring)
                self._books.ledger.enter(after.deployment.request, after.deployment.embedding)
            network = self._put(after if current is before else change(current), stored=current is before)
            if retiring:
                self._review()
            return network

    def _write(
        self,
        changes: Mapping[str, Network | None],
        fresh: Identifiers | None = None,
        retiring: Identifiers | None = None,
    ) -> None:
        with self._lock:
            behind, self._behind = self._behind, set()
            networks = {name: self._networks.get(name) for name in behind} | dict(changes)
            retired = [*self._books.retired, *([retiring] if retiring else [])]
        try:
            self._store.write(networks, retired)
        except StoreError:
            with self._lock:
                self._behind |= behind
                if fresh:
                    self._books.cancel(fresh)
                self._caught_up.set()
            raise
        with self._lock:
            if not self._behind:
                self._caught_up.set()

    def _fall_behind(self, name: str) -> None:
        self._behind.add(name)
        self._caught_up.clear()
        self.unsaved.set()

    def _put(self, given: Network, stored: bool = True) -> Network:
        """Make this the network of its name, once it has reacted to any damage."""
        network, old = given, self._networks.get(given.name)
        if old is None and (expires := given.expires):
            network = replace(given, deadline=time.monotonic() + (expires - datetime.now(UTC)).total_seconds())
            self.expiring.set()
        damage = self.damage(network)
        # With no switch connected, nothing is known to be down. That is no recovery.
        if damage or len(self.outage.away) < len(self.substrate.nodes):
            network = network.after(damage)
        if network is old:
            return network
        self._networks[network.name] = network
        self._changes += 1
        if old is None or network.deployment is not old.deployment:
            self.fabric.install(network.deployment)
        if not stored or network.history is not given.history:
            self._fall_behind(network.name)
        told = set((old or given).history)
        self._untold += [f"network {network.name}: {e.kind}: {e.detail}" for e in network.history if e not in told]
        self.unsaved.set()
        return network

    def _remove(self, name: str, how: str) -> Deployment:
        with self._lock:
            deployment = self._networks.pop(name).deployment
            self._books.ledger.release(name)
            self._books.retired.append(deployment.ids)
            self.fabric.withdraw(deployment)
            self._untold.append(f"network {name}: {how}")
            self.unsaved.set()
            self._review()
            return deployment

    def _review(self) -> None:
        self._changes += 1
        down = frozenset(self.outage.down)
        with self.fabric.together():
            for network in list(self._networks.values()):
                if network.noted is not State.ACTIVE or not network.deployment.embedding.resources.isdisjoint(down):
                    self._put(network)
        self.shifted.set()
