"""All that the controller knows, as one value."""

import logging
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from rpds import HashTrieMap, HashTrieSet, Queue

from secvne_ctl.access import OPERATOR, Caller, Use
from secvne_ctl.control.effects import Effect, Goal, Install, Log, Reply, SetTimer, Write
from secvne_ctl.control.errors import Changed, NoSuchNetwork
from secvne_ctl.control.events import Answer, Event, Port, Submit, Tick, Ticket
from secvne_ctl.control.health import HealthTracker, Signal
from secvne_ctl.control.journal import Journal, Note
from secvne_ctl.control.network import Network
from secvne_ctl.control.queues import FairQueue, NameQueue
from secvne_ctl.dataplane import Allocator, Deployment, Identifiers
from secvne_ctl.model import Ledger, Link, Outage, Resource, Substrate
from secvne_ctl.model.protection import FoundTunnel, FoundTunnels, Protection
from secvne_ctl.spec.errors import quoted


class Instant(NamedTuple):
    seconds: float
    """On a clock that is never set. All timers use it."""
    date: datetime


@dataclass(frozen=True, slots=True)
class SwitchState:
    """Networks are known by their uid here, since a switch may still hold one whose name has gone to another."""

    connected: bool = False
    is_read: bool = False
    """Whether it has been rid of the rules that no network wants, since it connected."""
    is_stalled: bool = False
    """Whether it has long been out of reach, and so takes no rules."""
    last_number: int = 0
    """While it is not connected: it has been sent no deployment with a higher number."""
    ports: "HashTrieMap[int, Port]" = field(default_factory=HashTrieMap)
    """By number, as it last reported them."""
    goals: "HashTrieMap[str, Goal]" = field(default_factory=HashTrieMap)
    answers: "HashTrieMap[str, Answer]" = field(default_factory=HashTrieMap)
    holds: "HashTrieMap[str, tuple[Deployment, ...]]" = field(default_factory=HashTrieMap)
    """The deployments whose rules it last had whole. After a restart, it is taken to have those of the store."""
    dropping: "HashTrieMap[str, tuple[Identifiers, ...]]" = field(default_factory=HashTrieMap)
    """Retired numbers that it may forward by, until it confirms the network's goal."""

    def link_port(self, number: int) -> Port | None:
        """A host's port is never a link's, whatever the substrate file says."""
        port = self.ports.get(number)
        return None if port is None or port.is_for_host else port

    def signal(self, number: int) -> Signal:
        """Of a link's port."""
        return port.signal if (port := self.link_port(number)) else Signal.NO_CARRIER


_NEVER_SEEN = SwitchState()

Continuation = Callable[["Draft"], None]


@dataclass(frozen=True)
class Commit:
    """A change that takes effect only once it is stored."""

    name: str | None
    """Of the network that it changes."""
    stored: Continuation
    failed: Callable[["Draft", Exception], None]


@dataclass(frozen=True)
class Wait:
    """For a network's switches to answer."""

    number: int
    name: str
    switches: frozenset[str]
    then: Continuation


@dataclass
class State:
    """Nobody changes a state. A step works on a `Draft` of the next, which shares all that it leaves alone."""

    substrate: Substrate
    journal: Journal
    ledger: Ledger
    allocator: Allocator
    health: HealthTracker
    outage: Outage
    drained: frozenset[str]

    networks: "HashTrieMap[str, Network]" = field(default_factory=HashTrieMap)
    users: "HashTrieMap[Resource, HashTrieSet[str]]" = field(default_factory=HashTrieMap)
    """The names of the networks on each switch and link."""
    usage: "HashTrieMap[str | None, Use]" = field(default_factory=HashTrieMap)
    """By tenant."""
    unreviewed: NameQueue = field(default_factory=NameQueue)
    """The networks that have yet to be held against an edit or a drain."""

    # The switches
    switches: "HashTrieMap[str, SwitchState]" = field(default_factory=HashTrieMap)
    tunnels: FoundTunnels = field(default_factory=dict)
    sequence: int = 0
    retired: "HashTrieMap[Identifiers, int]" = field(default_factory=HashTrieMap)
    """Numbers that were given up, each with the count of switches that may still forward by them."""
    waits: "HashTrieMap[str, tuple[Wait, ...]]" = field(default_factory=HashTrieMap)
    """By the network's uid."""

    # The store
    unsaved: "HashTrieSet[str]" = field(default_factory=HashTrieSet)
    save_at: float | None = None
    writing: Write | None = None
    commit: Commit | None = None
    """What waits for that write."""
    backlog: "Queue[Event]" = field(default_factory=Queue)
    """Events that may lead to a commit. They are taken one at a time."""
    store_waits: tuple[Ticket, ...] = ()
    write_waits: tuple[Ticket, ...] = ()
    """The former wait for the next write, and these for the one in progress."""
    store_error: str | None = None

    # The solvers
    submissions: FairQueue[Submit] = field(default_factory=FairQueue)
    is_solving: bool = False
    """For the first submission."""
    damaged: "HashTrieSet[str]" = field(default_factory=HashTrieSet)
    rerouting_needed: NameQueue = field(default_factory=NameQueue)
    is_rerouting: bool = False
    healing_needed: NameQueue = field(default_factory=NameQueue)
    is_healing: bool = False
    heal_at: float = 0
    retry_at: float | None = None
    """When to try all damaged networks again."""
    vacating: frozenset[str] = frozenset()
    """The networks that are failing over from drained switches. Healing waits for that."""
    heal_waits: tuple[Ticket, ...] = ()

    @property
    def closed(self) -> frozenset[Resource]:
        """What nothing new may use."""
        return frozenset([*self.outage.down, *self.outage.lossy, *self.drained])

    @property
    def is_blind(self) -> bool:
        """With no switch connected, nothing is known."""
        return len(self.outage.away) == len(self.substrate.nodes)

    def switch(self, name: str) -> SwitchState:
        return self.switches.get(name, _NEVER_SEEN)

    def tunnel_of(self, link: Link) -> FoundTunnel:
        ports = ((end, self.switch(end).link_port(link.port_at(end))) for end in link.between)
        return {end: port.tunnel for end, port in ports if port}

    def tunnels_on(self, substrate: Substrate) -> FoundTunnels:
        """What `tunnels` would be with this substrate."""
        return {key: self.tunnel_of(link) for key, link in substrate.links.items()}

    def protection(self, network: Network | None = None) -> Protection:
        return Protection(self.substrate, self.tunnels, network.terms if network else None)

    def network(self, name: str, caller: Caller = OPERATOR, etags: Collection[str] | None = None) -> Network:
        network = self.networks.get(name)
        if not network or not caller.sees(network.owner):
            raise NoSuchNetwork(f"there is no network {quoted(name)}")
        if etags is not None and "*" not in etags and network.etag.strip('"') not in etags:
            raise Changed(f'"{name}" has been changed since you read it; read it again')
        return network

    def networks_of(self, caller: Caller = OPERATOR) -> list[Network]:
        """In the order of their names."""
        networks = (self.networks[name] for name in sorted(self.networks))
        return [network for network in networks if caller.sees(network.owner)]

    def users_of(self, resources: Collection[Resource]) -> list[str]:
        """The networks on these switches and links, the oldest first."""
        return self.oldest_first({name for resource in resources for name in self.users.get(resource, ())})

    def oldest_first(self, names: Collection[str]) -> list[str]:
        return sorted(names, key=lambda name: (self.networks[name].created, name))


class Draft(State):
    """The state that one step is making, and what the step wants done."""

    def __init__(self, before: State, now: Instant) -> None:
        vars(self).update(vars(before))
        self.now = now
        self.installs: dict[str, dict[str, Goal]] = {}
        self.newly_connected: set[str] = set()
        self._before = before
        self._effects: list[Effect] = []

    def finish(self) -> tuple[State, list[Effect]]:
        """The switches come first, since a failover may be among their goals."""
        state = State(**{name: getattr(self, name) for name in vars(self._before)})
        installs = [Install(name, goals) for name, goals in self.installs.items() if name not in self.newly_connected]
        installs += (Install(name, self.switch(name).goals, is_all=True) for name in self.newly_connected)
        return state, [*installs, *self._effects]

    # These three are changed in place, so a step copies each before it first does.

    def edit_ledger(self) -> Ledger:
        if self.ledger is self._before.ledger:
            self.ledger = self.ledger.copy()
        return self.ledger

    def edit_allocator(self) -> Allocator:
        if self.allocator is self._before.allocator:
            self.allocator = self.allocator.copy()
        return self.allocator

    def edit_health(self) -> HealthTracker:
        if self.health is self._before.health:
            self.health = self.health.copy()
        return self.health

    def emit(self, effect: Effect) -> None:
        self._effects.append(effect)

    def reply(self, ticket: Ticket, outcome: object = None) -> None:
        self.emit(Reply(ticket, outcome))

    def log(self, message: str, level: int = logging.INFO) -> None:
        self.emit(Log(level, message))

    def note(self, note: Note) -> None:
        self.journal = self.journal.with_note(note)

    def wake(self, key: Hashable, seconds: float) -> float:
        """Have a step run after so many seconds. Returns its time."""
        self.emit(SetTimer(key, at := self.now.seconds + seconds, Tick()))
        return at
