"""Moves one switch from what it holds to what it should hold.

Creating, deleting, failing over, healing, binding a port and reconnecting all come down to this. Each connected switch
has a thread of its own, so a slow one holds up no other.
"""

import contextlib
import logging
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from secvne_ctl.dataplane import Deployment, Label, Rules, compile_rules, later_failover, with_gate
from secvne_ctl.model import Side, Substrate
from secvne_ctl.openflow.counters import read_counters
from secvne_ctl.openflow.dumps import Unreadable
from secvne_ctl.openflow.mirror import STRAY, WHOLE_SWITCH, Difference, Mirror
from secvne_ctl.openflow.ports import Port, Ports
from secvne_ctl.openflow.session import Session, SessionLost

log = logging.getLogger(__name__)

RETRY_SECONDS = 2.0

OnFailover = Callable[[Deployment, Side, int], None]
"""Is told the serving side and the count of failovers that a switch holds for a network."""


@dataclass
class Listeners:
    on_failover: OnFailover = lambda *_: None
    on_answer: Callable[[str], None] = lambda _: None
    """Is told the name of each network for which a switch has confirmed or refused rules."""


@dataclass(frozen=True, slots=True)
class _Goal:
    """One network as the switch should hold it: with the numbers of its hosts' ports, or not at all."""

    deployment: Deployment | None
    ports: Mapping[str, int]
    substrate: Substrate

    @property
    def labels(self) -> frozenset[Label]:
        return self.deployment.ids.all_labels if self.deployment else frozenset()


class Reconciler:
    """Networks are known by their number here. Work that includes STRAY starts by reading the whole switch."""

    def __init__(
        self, substrate: Substrate, switch: str, neighbours: Iterable[str], listeners: Listeners, shared: bool
    ) -> None:
        self._substrate = substrate
        self._switch = switch
        self._link_ports = frozenset(substrate.port(switch, neighbour) for neighbour in neighbours)
        self._listeners = listeners
        self._shared = shared
        self._changed = threading.Condition()
        self._mirror: Mirror | None = None
        self._ports = Ports(self._link_ports)
        self._wanted: dict[int, Deployment] = {}
        self._port_owners: dict[str, int] = {}
        self._dirty: set[int] = set()
        self._working = False
        self._compiled: dict[int, tuple[_Goal, Rules]] = {}
        # What the switch last answered for, and what it refused of that. Both start afresh when it connects.
        self._answered: dict[int, _Goal] = {}
        self._refused: dict[int, str] = {}
        self._retry_at = 0.0
        # The networks of which the switch may hold rules, with their labels. This outlives a session, as the rules do.
        self._sent: dict[int, frozenset[Label]] = {}
        # Those that an earlier run of the controller gave it, until it has been read.
        self._inherited: set[int] = set()

    # What the switch should hold

    def want(self, changes: Mapping[int, Deployment | None], wiring: tuple[Substrate, list[str]] | None) -> None:
        """A new `wiring` is the substrate that the changes are for, and the switch's neighbours in it."""
        with self._changed:
            if wiring:
                self._substrate, neighbours = wiring
                self._link_ports = frozenset(self._substrate.port(self._switch, each) for each in neighbours)
                self._ports = Ports(self._link_ports, self._ports)
            for number, deployment in changes.items():
                if old := self._wanted.pop(number, None):
                    for name in self._port_names(old):
                        if self._port_owners.get(name) == number:
                            del self._port_owners[name]
                if deployment:
                    self._wanted[number] = deployment
                    if deployment.admits:
                        self._port_owners.update(dict.fromkeys(self._port_names(deployment), number))
            if self._mirror:
                self._mark([*changes, *(self._wanted if wiring else ())])

    def inherit(self, number: int, labels: frozenset[Label]) -> None:
        """Note rules that the switch may hold from before this process."""
        with self._changed:
            self._inherited.add(number)
            self._sent[number] = self._sent.get(number, frozenset()) | labels

    def _port_names(self, deployment: Deployment) -> list[str]:
        return [port.name for port in deployment.ports if port.switch == self._switch]

    def _mark(self, numbers: Iterable[int]) -> None:
        with self._changed:
            self._dirty.update(numbers)
            self._changed.notify_all()

    # What the switch reports

    def attach(self, session: Session, ports: Iterable[Port]) -> None:
        with self._changed:
            if self._mirror:
                self._mirror.session.close()
            mirror = self._mirror = Mirror(session, self._shared)
            self._ports = Ports(self._link_ports, ports)
            self._answered, self._refused = {}, {}
            self._mark([STRAY])
        threading.Thread(target=self._serve, args=(mirror,), name=f"switch {self._switch}", daemon=True).start()

    def detach(self, session: Session) -> None:
        with self._changed:
            session.close()
            if self.session is session:
                self._mirror = None
                self._changed.notify_all()

    def update_port(self, port: Port, exists: bool) -> None:
        with self._changed:
            names = self._ports.update(port, exists)
            self._mark(self._port_owners[name] for name in names if name in self._port_owners)

    # Where things stand

    @property
    def session(self) -> Session | None:
        mirror = self._mirror
        return mirror.session if mirror else None

    @property
    def in_step(self) -> bool:
        """Connected, and with nothing left to answer for."""
        with self._changed:
            return bool(self._mirror) and not self._dirty and not self._working

    @property
    def ports(self) -> list[Port]:
        with self._changed:
            return list(self._ports)

    def counters(self, number: int) -> dict[int, Counter[str]] | None:
        session, compiled = self.session, self._compiled.get(number)
        return read_counters(session, compiled[1]) if session and compiled else None

    def bound_port(self, number: int, name: str) -> int | None:
        """The number of a host's port, once the switch has confirmed the rules for it."""
        with self._changed:
            confirmed = number in self._answered and number not in self._refused
            return self._answered[number].ports.get(name) if confirmed else None

    def may_hold(self, number: int, label: Label) -> bool:
        with self._changed:
            return label in self._sent.get(number, ())

    def problem(self, number: int) -> str | None:
        """Why the switch cannot be trusted to hold what it should of a network."""
        with self._changed:
            if not self._has_answered(number):
                return f"switch {self._switch} has not confirmed its rules"
            return self._refused.get(number)

    def wait(self, number: int, deadline: float) -> None:
        """Until the switch has confirmed or refused a network's rules, if it is there to do so."""
        with self._changed:
            self._changed.wait_for(lambda: not self._mirror or self._has_answered(number), deadline - time.monotonic())

    def _has_answered(self, number: int) -> bool:
        if number not in self._wanted and number not in self._sent:
            return True
        return number in self._answered and self._answered[number].deployment is self._wanted.get(number)

    # Changes behind our back

    def differences(self) -> list[Difference]:
        """Read the switch. Raises Unreadable."""
        if not (mirror := self._mirror):
            raise Unreadable("it is not connected")
        try:
            mirror.session.claim_role()
            return mirror.differences()
        except SessionLost as lost:
            raise Unreadable(str(lost)) from None

    def repair(self) -> None:
        """Read the switch, and have it put right if it differs. After a refusal that happens anyway."""
        if not self._refused and (found := self.differences()):
            first = f"{found[0].kind} {found[0].rule}"
            log.warning("switch %s: %d rules differ, such as the %s; repairing it", self._switch, len(found), first)
            self._mark([STRAY])

    # The work

    def _serve(self, mirror: Mirror) -> None:
        session = mirror.session
        try:
            session.claim_role()
            while True:
                work = self._next_work(session)
                if (refused := self._reconcile(mirror, work)) is None:
                    self._mark([STRAY])
                else:
                    self._record(session, work, refused)
        except SessionLost as lost:
            if not session.closed:
                log.warning("switch %s: %s", self._switch, lost)
        except Exception:
            log.exception("switch %s: cannot reconcile; closing its connection to start afresh", self._switch)
        finally:
            self.detach(session)
            session.datapath.close()

    def _next_work(self, session: Session) -> dict[int, _Goal]:
        with self._changed:
            patience = self._retry_at - time.monotonic() if self._refused else None
            self._changed.wait_for(lambda: self._dirty or session.closed, patience)
            if session.closed:
                raise SessionLost
            numbers, self._dirty, self._working = self._dirty, set(), True
            retry = self._refused and time.monotonic() >= self._retry_at
            # At first, and after a refusal, only the switch knows what it holds.
            if retry or STRAY in numbers or not self._refused.keys().isdisjoint({STRAY, *numbers}):
                numbers |= {STRAY, *self._wanted, *self._sent}
            work = {number: self._goal(self._wanted.get(number)) for number in sorted(numbers, key=self._rank)}
            for number, goal in work.items():
                self._sent[number] = self._sent.get(number, frozenset()) | goal.labels
            return work

    def _rank(self, number: int) -> tuple[bool, int]:
        """Rules that take a host's port over must be in before those go that had it."""
        return number in self._wanted and not self._wanted[number].admits, number

    def _goal(self, deployment: Deployment | None) -> _Goal:
        plugged = self._ports.for_hosts
        names = self._port_names(deployment) if deployment else []
        return _Goal(deployment, {name: plugged[name] for name in names if name in plugged}, self._substrate)

    def _reconcile(self, mirror: Mirror, work: Mapping[int, _Goal]) -> dict[int, str] | None:
        """Returns what went wrong for each network, or None if the work is out of date and nothing was sent."""
        with WHOLE_SWITCH if STRAY in work else contextlib.nullcontext():
            wanted = {number: self._compile(number, goal) for number, goal in work.items()}
        try:
            if STRAY in work:
                refused = mirror.replace(wanted, unless=lambda found: self._is_ahead(found, work))
            else:
                refused = mirror.change(wanted)
        except Unreadable as error:
            return dict.fromkeys(work, f"switch {self._switch}: {error}")
        if refused and STRAY in refused:
            # A rule of unknown origin may join any two ports, so no network on this switch is safe.
            return dict.fromkeys(work, f"switch {self._switch} refused to delete a stray rule: {refused[STRAY]}")
        return refused and {n: f"switch {self._switch} refused a rule: {error}" for n, error in refused.items()}

    def _compile(self, number: int, goal: _Goal) -> Rules:
        """Compiling is too slow for a failover, which changes one rule."""
        earlier, rules = self._compiled.pop(number, (None, Rules()))
        if not goal.deployment:
            return Rules()
        same = earlier and goal.substrate is earlier.substrate and goal.ports == earlier.ports
        if earlier and same and goal.deployment.is_turn_of(earlier.deployment):
            rules = with_gate(rules, goal.deployment)
        else:
            rules = compile_rules(goal.substrate, goal.deployment, self._switch, goal.ports)
        self._compiled[number] = goal, rules
        return rules

    def _is_ahead(self, found: Rules, work: Mapping[int, _Goal]) -> bool:
        """A failover reaches the switches before the disk, so after a crash they may know what the store does not."""
        with self._changed:
            inherited, self._inherited = self._inherited, set()
        ahead = False
        for deployment in filter(None, (work[number].deployment for number in inherited)):
            if later := later_failover(deployment, found):
                self._listeners.on_failover(deployment, *later)
                ahead = True
        return ahead

    def _record(self, session: Session, work: Mapping[int, _Goal], refused: Mapping[int, str]) -> None:
        news = []
        with self._changed:
            if session.closed:
                raise SessionLost
            if refused:
                self._retry_at = time.monotonic() + RETRY_SECONDS
            for number, goal in work.items():
                earlier = self._refused.pop(number, None)
                self._answered[number] = goal
                if number in refused:
                    self._refused[number] = refused[number]
                    if refused[number] != earlier:
                        whose = f"network {goal.deployment.request.name}: " if goal.deployment else ""
                        news.append(whose + refused[number])
                elif goal.deployment:
                    self._sent[number] = goal.labels
                else:
                    del self._answered[number], self._sent[number]
            self._working = False
            self._changed.notify_all()
        for deployment in filter(None, (goal.deployment for goal in work.values())):
            self._listeners.on_answer(deployment.request.name)
        for refusal in news:
            log.error("%s", refusal)
