"""Judges what is down from what the switches report. No I/O, and the time is given."""

import copy
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from enum import Enum, StrEnum, auto

import networkx as nx

from secvne_ctl.control.link_checks import LinkChecks
from secvne_ctl.control.measurements import Measurements
from secvne_ctl.control.suspects import Suspect
from secvne_ctl.model import Hop, Outage, Resource, Substrate, called, hop

HOLD_SECONDS = 1.0
"""How long a link must work before it counts as up again. It doubles with each further failure within FLAP_SECONDS."""
MAX_HOLD_SECONDS = 16.0
FLAP_SECONDS = 30.0

GRACE_SECONDS = 10.0
"""How long the other switches get to connect after the first. Open vSwitch tries every 8 s by default."""

STALL_SECONDS = 3.0
"""A switch that is out of reach for this long has failed for the networks whose rules it lacks."""


class Health(StrEnum):
    UP = "up"
    DEGRADED = "degraded"
    DOWN = "down"
    UNKNOWN = "unknown"


class Signal(Enum):
    """What a switch says of one of its ports."""

    LIVE = auto()
    SILENT = auto()
    """It has a carrier, but BFD does not get through."""
    NO_CARRIER = auto()


class HealthTracker:
    """Tell it what happened, then ask for its `verdict`."""

    def __init__(self, substrate: Substrate) -> None:
        self.measured = Measurements()
        self.wiring = LinkChecks(substrate)
        self.narrow: set[tuple[Hop, str]] = set()
        """The links whose MTU is too small, each with an end whose full-size probes get lost."""
        self.due: float | None = None
        """When its timer rings."""
        self._forget()
        self.rewire(substrate)

    def copy(self) -> "HealthTracker":
        """An independent tracker. The graph is never changed, so the two share it."""
        other = copy.copy(self)
        vars(other).update({name: value.copy() for name, value in vars(self).items() if isinstance(value, dict | set)})
        other.measured, other.wiring = self.measured.copy(), self.wiring.copy()
        return other

    def is_seen(self, switch: str) -> bool:
        """Whether a connected switch has a working link to it."""
        return switch in self._graph and not self.working.isdisjoint(self._links_of(switch))

    def rewire(self, substrate: Substrate) -> None:
        """Each connected switch must then `connect` again."""
        self._graph: nx.Graph[str] = nx.Graph(list(substrate.links))
        self._graph.add_nodes_from(substrate.nodes)
        self._signals: dict[str, dict[Hop, Signal]] = {}  # of the connected switches
        self.dead.intersection_update(substrate.nodes)
        self._link_mtu = substrate.link_mtu
        self.narrow = {(key, sender) for key, sender in self.narrow if key in substrate.links}
        self.measured.rewire(substrate)
        self.wiring.rewire(substrate)
        for gone in {*self._failed, *self._held_until} - substrate.links.keys():
            self._failed.pop(gone, None)
            self._held_until.pop(gone, None)

    def _forget(self) -> None:
        self.suspects: dict[Hop, Suspect] = {}
        """Links that BFD has given up on. Each stays up until `cut` confirms that no frame gets through."""
        self.working: frozenset[Hop] = frozenset()
        self.dead: set[str] = set()
        self.narrow.clear()
        self.mute: frozenset[str] = frozenset()
        """Connected switches that do not answer. Their word on a link is old."""
        self.disconnected_at: dict[str, float] = {}
        self.review_at: float | None = None
        """When the verdict may change by the passing of time alone."""
        self._failed: dict[Hop, str] = {}
        self._failures: defaultdict[Hop, list[float]] = defaultdict(list)
        self._held_until: dict[Hop, float] = {}
        self.wiring.faults.clear()
        self._seen: set[str] = set()
        self._grace_until: float | None = None

    def connect(self, switch: str, signals: Mapping[Hop, Signal]) -> None:
        """A link that is not among the `signals` has no port."""
        self._signals[switch] = {key: signals.get(key, Signal.NO_CARRIER) for key in self._links_of(switch)}
        self._seen.add(switch)

    def disconnect(self, switch: str) -> None:
        self._signals.pop(switch, None)
        self.forget_channel(switch)
        if not self._signals:
            self._forget()

    def forget_channel(self, switch: str) -> None:
        """The switch's next connection may come another way."""
        self.mute -= {switch}
        self.measured.forget_channel(switch)
        for key in self._links_of(switch) if switch in self._graph else ():
            self.measured.retime(key)

    def unmute(self, switch: str, now: float) -> None:
        """Its readings start afresh: what has held it up may have held up the far ends of its links too."""
        self.mute -= {switch}
        self.suspects |= {key: each.afresh_at(switch, now) for key, each in self.suspects.items() if switch in key}

    def report(self, switch: str, key: Hop, signal: Signal) -> None:
        self._signals[switch] = self._signals[switch] | {key: signal}

    def cut(self, keys: Collection[Hop], now: float) -> None:
        for key in self.suspects.keys() & keys:
            self._fail(key, "no frame gets through", now)

    def miswire(self, key: Hop, fault: str, now: float) -> None:
        """The first fault that a check finds stands for it."""
        self._fail(key, "its wiring has yet to be verified", now)
        if self.wiring.is_verified(key):
            self.wiring.close(key)
        self.wiring.faults.setdefault(key, fault)

    def has_failed(self, key: Hop) -> bool:
        return key in self._failed

    def revive(self, switch: str) -> None:
        """A dead switch holds old rules or none, so it stays dead until it has confirmed the right ones."""
        self.dead.discard(switch)

    def verdict(self, now: float) -> Outage:
        if self._signals and self._grace_until is None:
            self._grace_until = now + GRACE_SECONDS
        self._judge_links(now)
        self._judge_switches(now)
        self._held_until = {key: until for key, until in self._held_until.items() if until > now}
        times = (*self._held_until.values(), self._grace_until or now)
        self.review_at = min((time for time in times if time > now), default=None)

        down: dict[Resource, str] = {switch: f"{called(switch)} is down" for switch in sorted(self.dead)}
        down |= {key: f"{called(key)} is down ({why})" for key, why in (self._failed | self.wiring.faults).items()}
        down |= {key: f"{called(key)} is down (it has yet to stay up)" for key in self._held_until}
        lossy = {key: share for key, share in self.measured.lossy.items() if key not in down and self._signals}
        narrow = {key: self._link_mtu for key, _ in self.narrow if key not in down}
        return Outage(
            down, frozenset(self._held_until), frozenset(self._graph).difference(self._signals), lossy, narrow
        )

    def _judge_links(self, now: float) -> None:
        reports: defaultdict[Hop, set[Signal]] = defaultdict(set)
        for signals in self._signals.values():
            for key, signal in signals.items():
                reports[key].add(signal)
        suspects, self.suspects = self.suspects, {}
        for key, heard in reports.items():
            if Signal.NO_CARRIER in heard:
                self._fail(key, "no carrier", now)
            elif Signal.SILENT in heard:
                if key not in self._failed:
                    self.suspects[key] = suspects.get(key) or Suspect.of(key, now)
            elif key in self._failed and self.dead.isdisjoint(key) and self.wiring.is_verified(key):
                del self._failed[key]
                hold = HOLD_SECONDS * 2 ** min(len(self._failures[key]) - 1, 32)
                self._held_until[key] = now + min(hold, MAX_HOLD_SECONDS)
        # A suspect has the benefit of the doubt only if it has worked before.
        self.working = frozenset(reports).difference(self._failed, self.suspects.keys() - self.working)

    def _judge_switches(self, now: float) -> None:
        """Switches that do not answer are dead if those that do have lost every link to them."""
        if not self._failed:
            return
        answering = self._signals.keys() - self.mute - self.dead
        unheard = nx.restricted_view(self._graph, answering, self._failed)
        for group in map(set, nx.connected_components(unheard)):
            border = [hop(a, b) for a, b in self._graph.edges(group) if b in answering]
            expected = not group <= self._seen and now < (self._grace_until or now)
            if border and not expected and all(key in self._failed for key in border):
                self.dead |= group
        for switch in self.dead:
            for key in self._links_of(switch):
                self._fail(key, f"{called(switch)} is down", now)

    def _fail(self, key: Hop, why: str, now: float) -> None:
        self.suspects.pop(key, None)
        self.measured.retime(key)
        self._held_until.pop(key, None)
        if key not in self._failed:
            self._failed[key] = why
            self.wiring.close(key)
            self._failures[key] = [*_since(self._failures[key], now - FLAP_SECONDS), now]

    def _links_of(self, switch: str) -> Iterator[Hop]:
        return (hop(switch, neighbour) for neighbour in self._graph[switch])


def _since(times: Iterable[float], start: float) -> Iterator[float]:
    return (time for time in times if time >= start)
