"""The networks that exist. Every change to them goes through here, to the store and to the switches.

A change that someone asks for, and healing, are stored first and change nothing if that fails. A failover goes to the
switches first and is stored afterwards, as is anything else that cannot wait or be refused.
"""

import threading
import time
import uuid
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import replace
from datetime import UTC, datetime

from secvne_ctl.access import OPERATOR, Caller
from secvne_ctl.control import metrics
from secvne_ctl.control.backlog import Backlog
from secvne_ctl.control.books import Books, ledger_of
from secvne_ctl.control.damage import Damage, State, misfits
from secvne_ctl.control.journal import Journal
from secvne_ctl.control.network import EventKind, Network
from secvne_ctl.control.repairs import moves
from secvne_ctl.dataplane import Deployment, Identifiers
from secvne_ctl.dataplane.overlay import Overlay
from secvne_ctl.model import Embedding, Hop, Outage, Request, Resource, Side, Substrate
from secvne_ctl.openflow.fabric import Fabric
from secvne_ctl.spec.errors import quoted
from secvne_ctl.store import Store, StoreError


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
        self.journal = Journal()
        self.expiring = threading.Event()
        """Set when a network gets a lifetime."""
        self.shifted = threading.Event()
        """Set when health changes or capacity returns, so that healing may be needed, or may now succeed."""
        self._store = store
        # Held through each change but a failover, so that the store sees them in their order.
        self._writing = threading.Lock()
        # Guards the rest, and is never held while waiting for a solver, a switch or the disk.
        self._lock = threading.RLock()
        self._networks: dict[str, Network] = {}  # the oldest first
        self._books = Books(substrate, fabric.may_hold)
        self.backlog = Backlog()

        stored, retired, self.drained = store.load()
        try:
            self._books.restore((network.deployment for network in stored), retired)
        except ValueError as error:
            raise store.database.damaged(str(error)) from None
        for ids in retired:
            fabric.inherit(ids)
        for network in stored:
            fabric.inherit(network.deployment.ids, network.deployment.switches)
            self._put(network.on(substrate))
        self.expire()

    # Reading

    @property
    def closed(self) -> frozenset[Resource]:
        """What nothing new may use."""
        return frozenset([*self.outage.down, *self.drained])

    @property
    def is_installed(self) -> bool:
        with self._lock:
            return self.fabric.in_step

    def get(self, name: str, caller: Caller = OPERATOR) -> Network:
        with self._lock:
            if name not in self._networks or not caller.sees(self._networks[name].owner):
                raise NoSuchNetwork(f"there is no network {quoted(name)}")
            return self._networks[name]

    def all(self, caller: Caller = OPERATOR) -> list[Network]:
        """In the order of their names."""
        with self._lock:
            return [network for _, network in sorted(self._networks.items()) if caller.sees(network.owner)]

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
            return Damage.of(network.deployment.embedding, self.outage, network.misfits, overdrawn, self.drained)

    def condition(self, network: Network) -> tuple[State, list[str]]:
        """A network's state, and every reason why that is not `active`."""
        damage, unconfirmed = self.damage(network), self.fabric.problems(network.deployment)
        if not damage:
            return State.PENDING if unconfirmed else State.ACTIVE, unconfirmed
        obstacle = [f"cannot heal: {network.obstacle}"] if network.obstacle else []
        return damage.state(network.deployment.serving), [*damage.causes, *obstacle, *unconfirmed]

    def misfits_on(self, substrate: Substrate) -> dict[str, list[str]]:
        """What `reload` would find wrong, for each network that it would."""
        with self._lock:
            networks = list(self._networks.values())
        ledger = ledger_of(substrate, (network.deployment for network in networks))
        damages = {
            n.name: Damage.of(n.deployment.embedding, Outage(), n.on(substrate).misfits, ledger.overdrawn(n.name), ())
            for n in networks
        }
        return {name: damage.causes for name, damage in sorted(damages.items()) if damage}

    # Changes that are stored first. Those with an embedding raise Overbooked or Outdated if it is for another moment.

    def add(self, request: Request, overlay: Overlay, embedding: Embedding, caller: Caller) -> Network:
        request = request.under(embedding.alternative)
        with self._writing:
            ids = self._allocate(request, embedding, self.closed)
            network = Network(
                Deployment(uuid.uuid4().hex, request, embedding, overlay, ids), datetime.now(UTC), owner=caller.tenant
            )
            network = network.noting(EventKind.ADMITTED, str(embedding), caller)
            self._write({request.name: network}, fresh=ids)
            with self._lock:
                self._books.ledger.reserve(request, embedding)
                self.backlog.tell(request.name, network.history[0])
                return self._put(network)

    def update(
        self, before: Network, request: Request, overlay: Overlay, embedding: Embedding, serving: Side, caller: Caller
    ) -> Network:
        old, request = before.deployment, request.under(embedding.alternative)
        with self._writing:
            ids = self._allocate(request, embedding, self.outage.down, before)

            def updated(network: Network) -> Network:
                new = Deployment(old.uid, request, embedding, overlay, ids, serving, network.deployment.failovers)
                return network.redeployed(new).noting(EventKind.UPDATED, moves(old.embedding, embedding), caller)

            return self._change(before.name, updated, fresh=ids, retiring=old.ids)

    def heal(self, before: Network, outage: Outage, embedding: Embedding, serving: Side) -> None:
        """Give a network the embedding that was found for it as it was `before`, during `outage`."""
        old, request = before.deployment, before.deployment.request.under(embedding.alternative)
        # Where what carries traffic has to move, a second set of rules is made before the first is broken.
        apart = before.noted is not State.DOWN and not embedding.keeps(old.embedding, old.serving)
        with self._writing:
            ids = self._allocate(
                request, embedding, self.outage.down.keys() - outage.down.keys(), before, in_place=not apart
            )

            def healed(network: Network) -> Network:
                new = replace(network.deployment, request=request, embedding=embedding, ids=ids, omitted=frozenset())
                network = network.redeployed(new).noting(EventKind.HEALED, moves(old.embedding, embedding))
                return network.turned(serving, "it has been healed")

            fresh, retiring = (ids, old.ids) if apart else (ids.without(old.ids), old.ids.without(ids))
            network = self._change(before.name, healed, fresh, retiring)
        if apart:
            self.fabric.wait(network.deployment)

    def fail_over(
        self, name: str, to: Side | None = None, caller: Caller | None = None, why: str = "on request"
    ) -> Network:
        """Let `to` serve, or else the side that does not now."""
        with self._writing:
            network = self.get(name, caller or OPERATOR)
            side = to or network.deployment.serving.other
            if not network.deployment.request.has_backup:
                raise NoBackup(f'"{name}" has no backup side: none of its nodes asks for avail 1 or 2')
            if side is not network.deployment.serving and (lost := self.damage(network).stopping_only(side)):
                raise NoBackup(f'the {side} side of "{name}" cannot serve: {"; ".join(lost)}')
            network = self._change(name, lambda network: network.turned(side, why, caller))
        self.fabric.wait(network.deployment)
        return network

    def amend(self, name: str, change: Callable[[Network], Network], caller: Caller) -> Network:
        """For a change that needs no new rule."""
        with self._writing:
            network = self._change(self.get(name, caller).name, change)
        self.shifted.set()
        return network

    def delete(
        self, name: str, caller: Caller = OPERATOR, expected: Callable[[Network], None] = lambda _: None
    ) -> list[str]:
        """Returns the problems of connected switches that still hold its rules. Others drop them when they return."""
        with self._writing:
            expected(network := self.get(name, caller))
            self._write({name: None}, retiring=network.deployment.ids)
            deployment = self._remove(name, f"deleted by {caller}")
        self.fabric.wait(deployment)
        return self.fabric.problems(deployment, connected_only=True)

    def drain(self, switches: Collection[str], ending: bool = False) -> None:
        with self._writing:
            drained = self.drained.difference(switches) if ending else self.drained.union(switches)
            self._store.write_drained(drained)
            with self._lock:
                self.drained = drained
                self._review(switches)

    # Changes that are stored afterwards

    def reload(self, substrate: Substrate) -> None:
        with self._writing:
            # Beforehand, since a failover must not wait for it. No embedding can change meanwhile.
            ledger = ledger_of(substrate, [network.deployment for network in list(self._networks.values())])
            with self._lock, self.fabric.together(substrate):
                self.substrate, self._books.ledger = substrate, ledger
                for network in list(self._networks.values()):
                    self._put(network.on(substrate))
                self._review(())

    def observe(self, outage: Outage) -> None:
        with self._lock:
            before, self.outage = self.outage, outage
            self._review({*outage.down, *before.down, *outage.away, *before.away})

    def note_answer(self, name: str) -> None:
        if network := self._networks.get(name):
            self.journal.note((name, network.owner))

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
                self.backlog.add(name)
            return min((seconds for seconds in left.values() if seconds > 0), default=None)

    def save(self) -> None:
        """Bring the log and the store up to date."""
        self.backlog.log()
        with self._writing:
            if self.backlog.is_behind:
                self._write({})

    # The steps

    def _allocate(
        self,
        request: Request,
        embedding: Embedding,
        closed: Iterable[Resource],
        before: Network | None = None,
        in_place: bool = False,
    ) -> Identifiers:
        with self._lock:
            now = before and self.get(before.name)
            moved_on = before and now and (now.deployment is not before.deployment or now.attached != before.attached)
            if moved_on or not embedding.resources.isdisjoint(closed) or misfits(self.substrate, request, embedding):
                raise Outdated
            return self._books.allocate(request, embedding, before.deployment if before and in_place else None)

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
                self._review(())
            return network

    def _write(
        self,
        changes: Mapping[str, Network | None],
        fresh: Identifiers | None = None,
        retiring: Identifiers | None = None,
    ) -> None:
        with self._lock:
            networks = {name: self._networks.get(name) for name in self.backlog.take()} | dict(changes)
            retired = [*self._books.retired, *([retiring] if retiring else [])]
        try:
            self._store.write(networks, retired)
        except StoreError:
            with self._lock:
                # The changes too: a connection may be lost after its commit got through.
                self.backlog.failed(networks)
                if fresh:
                    self._books.cancel(fresh)
            raise
        self.backlog.written()

    def _put(self, given: Network, stored: bool = True) -> Network:
        """Make this the network of its name, once it has reacted to any damage."""
        network, old = given, self._networks.get(given.name)
        if (expires := given.expires) != (old and old.expires):
            deadline = time.monotonic() + (expires - datetime.now(UTC)).total_seconds() if expires else None
            network = replace(given, deadline=deadline)
            self.expiring.set()
        damage = self.damage(network)
        # With no switch connected, nothing is known to be down. That is no recovery.
        if damage or len(self.outage.away) < len(self.substrate.nodes):
            network = network.after(damage)
        if network is old:
            return network
        self._networks[network.name] = network
        new, earlier = network.deployment, old and old.deployment
        if earlier and new.ids.network != earlier.ids.network:
            self.fabric.hand_over(earlier, new)
        elif new is not earlier:
            self.fabric.install(new)
        if not stored or network.history is not given.history:
            self.backlog.add(network.name)
        if earlier and new.serving is not earlier.serving:
            metrics.FAILOVERS.inc()
        told = set((old or given).history)
        self.backlog.tell(network.name, *(event for event in network.history if event not in told))
        self.journal.note((network.name, network.owner))
        return network

    def _remove(self, name: str, how: str) -> Deployment:
        with self._lock:
            network = self._networks.pop(name)
            self._books.ledger.release(name)
            self._books.retired.append(network.deployment.ids)
            self.fabric.withdraw(network.deployment)
            self.backlog.tell(name, how)
            self.journal.note((name, network.owner))
            self._review(())
            return network.deployment

    def _review(self, news: Collection[Resource]) -> None:
        """Look again at the networks that are not well, and at those on these switches and links."""
        news = frozenset(news)
        with self.fabric.together():
            seen = [
                self._put(network)
                for network in list(self._networks.values())
                if network.noted is not State.ACTIVE or not network.deployment.embedding.resources.isdisjoint(news)
            ]
        self.journal.note(*((network.name, network.owner) for network in seen))
        self.shifted.set()
