"""Moves one switch from what it holds to its goals, for as long as its connection lasts.

Creating, deleting, healing, binding a port and reconnecting all come down to this. The networks that have work take
turns in small pieces, so a large one holds up no other. A failover does not queue at all.
"""

import asyncio
import contextlib
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace

from secvne_ctl.control.effects import Goal
from secvne_ctl.control.events import Answer, Answered, FailoverFound, Port
from secvne_ctl.control.loop import Loop
from secvne_ctl.control.pacer import Paced, pieces
from secvne_ctl.dataplane import UNNUMBERED, Deployment, Identifiers, gate
from secvne_ctl.dataplane.pipeline import detail_in
from secvne_ctl.dataplane.wiring import with_closed
from secvne_ctl.model import Side
from secvne_ctl.openflow import bundles, messages
from secvne_ctl.openflow.changes import BUNDLE_ENTRIES, Change, changes, is_ingress
from secvne_ctl.openflow.compiler import Compiler, gate_entry
from secvne_ctl.openflow.entries import Entries, Entry, cookie_of, flow_key, in_doubt
from secvne_ctl.openflow.latches import take_latches
from secvne_ctl.openflow.open_links import OpenLinks
from secvne_ctl.openflow.ports import Ports
from secvne_ctl.openflow.readback import PROBES, STRAY
from secvne_ctl.openflow.session import Inbox, Session
from secvne_ctl.openflow.wiring import probe_entries

RETRY_SECONDS = 2.0
"""After a refusal."""
_NETWORKS_AT_ONCE = 32
_NOTHING = Goal(0, "", (), {})

_Work = Iterator[Change | None]


@dataclass(eq=False)
class _Network:
    goal: Goal
    held: Entries = field(default_factory=dict)
    """What the switch has confirmed, or has listed."""
    numbers: set[Identifiers] = field(default_factory=set)
    """Of all deployments that those entries may be of."""
    work: _Work | None = None
    """The rest of the way to its goal."""
    is_stale: bool = False
    """Whether a host's port has come or gone since that work began."""
    is_sending: bool = False
    refusal: str | None = None
    holds: tuple[Deployment, ...] | None = None
    """The deployments whose rules the switch has whole. None until it has taken some, or is found to have lost them."""
    retry: asyncio.TimerHandle | None = None
    port_names: list[str] = field(default_factory=list)
    # What was last compiled, for which of its hosts' ports, and without the links to which neighbours.
    wanted: Entries = field(default_factory=dict)
    bound: Mapping[str, int] = field(default_factory=dict)
    closed: frozenset[str] = frozenset()


@dataclass(frozen=True)
class _Failover:
    network: _Network
    gates: list[Entry]
    inbox: Inbox
    done: asyncio.Future[float | None]
    is_overtaking: bool
    """Whether a change of its network was under way, which may have put an older gate back."""


class Reconciler:
    def __init__(self, compiler: Compiler, session: Session, loop: Loop, ports: Ports) -> None:
        self.switch = compiler.switch
        self.changing = asyncio.Lock()
        """Held while changes are under way, other than failovers."""
        self.is_idle = asyncio.Event()
        self._compiler = compiler
        self._session = session
        self._loop = loop
        self._ports = ports
        self._links = OpenLinks(self.switch)
        self._networks = {STRAY: _Network(_NOTHING), PROBES: _Network(_NOTHING, numbers={UNNUMBERED})}
        self._queue: deque[str] = deque()  # the networks that have work
        self._port_owners: dict[str, str] = {}
        self._failovers: deque[_Failover] = deque()
        self._has_work = asyncio.Event()
        self._in_flux: dict[str, set[Identifiers]] | None = None
        self._restart(PROBES)

    # What the switch should hold

    def install(self, goals: Mapping[str, Goal]) -> None:
        urgent = []
        for uid, goal in goals.items():
            network = self._networks[uid] = self._networks.get(uid) or _Network(_NOTHING)
            if gates := [gate_entry(each) for each in self._failed_over(network.goal, goal)]:
                urgent.append((network, gates, self._session.inbox()))
            network.goal = goal
            network.numbers.update(each.ids for each in goal.deployments)
            self._restart(uid)
        if urgent:
            sent = (messages.write(box.xid, *entry, exists=True) for _, gates, box in urgent for entry in gates)
            done = self._session.send(b"".join(sent))
            self._failovers += (_Failover(*each, done, is_overtaking=each[0].is_sending) for each in urgent)

    def update_port(self, port: Port, exists: bool) -> None:
        caught_probes = port.number in self._ports.not_for_hosts
        self._rebind(self._ports.update(port, exists))
        if caught_probes != (port.number in self._ports.not_for_hosts):
            self._restart(PROBES)

    def rewire(self, link_ports: Iterable[int]) -> None:
        self._rebind(self._ports.rewire(link_ports))

    def open_links(self, ports: Mapping[str, int | None]) -> None:
        if changed := self._links.update(ports):
            for uid in [uid for uid, each in self._networks.items() if not changed.isdisjoint(each.goal.links)]:
                self._restart(uid)

    def _failed_over(self, old: Goal, new: Goal) -> Iterator[Deployment]:
        counts = {each.ids.network: each.failovers for each in old.deployments if each.node_at(self.switch)}
        for each in new.deployments:
            if counts.get(each.ids.network, each.failovers) != each.failovers and each.node_at(self.switch):
                yield each

    def _rebind(self, port_names: Iterable[str]) -> None:
        for uid in {self._port_owners[name] for name in port_names if name in self._port_owners}:
            # Hosts that keep arriving must not keep a large network from ever being finished.
            if self._networks[uid].work:
                self._networks[uid].is_stale = True
            else:
                self._restart(uid)

    def _restart(self, uid: str) -> None:
        network = self._networks[uid]
        if not network.work:
            self._queue.append(uid)
        network.work = self._catch_probes(network) if uid == PROBES else self._converge(uid, network)
        if self._in_flux is not None:
            self._in_flux.setdefault(uid, set()).update(network.numbers)
        self._has_work.set()
        self.is_idle.clear()

    # What the switch does hold

    def held(self, uid: str) -> Entries:
        return self._networks[uid].held if uid in self._networks else {}

    def wanted(self, uid: str) -> Entries:
        return self._networks[uid].wanted if uid in self._networks else {}

    def deployments(self) -> list[Deployment]:
        return [each for network in self._networks.values() for each in network.goal.deployments]

    def owners(self) -> dict[str, set[Identifiers]]:
        return {uid: network.numbers for uid, network in self._networks.items()}

    @contextlib.contextmanager
    def watching(self) -> Iterator[Mapping[str, set[Identifiers]]]:
        """Collects the networks whose entries may change during the block, with all the numbers that they have had."""
        self._in_flux = {uid: set(self._networks[uid].numbers) for uid in self._queue}
        try:
            yield self._in_flux
        finally:
            self._in_flux = None

    def correct(self, uid: str, found: Entries) -> None:
        """The switch holds these entries of a network, whatever it has confirmed."""
        network = self._networks[uid]
        if not network.held.items() <= found.items():
            network.holds = ()
        network.held = found
        self._restart(uid)

    def report_switchovers(self, uid: str, found: Entries) -> None:
        """Tell the core what the switch has done by itself, and take its latches out of these entries."""
        for event in list(take_latches(self._networks[uid].goal, found)) if uid in self._networks else ():
            self._loop.dispatch(event)

    def refuse_all(self, refusal: str) -> None:
        self._answer({uid: Answer(network.goal.sequence, refusal) for uid, network in self._networks.items()})

    async def start_from(self, found: Mapping[str, Entries]) -> None:
        """Take what the switch listed when it connected."""
        for piece in pieces(list(self._networks.items()), 50):
            for uid, network in piece:
                network.held = found.get(uid, {})
                network.holds = None if any(map(is_ingress, network.held)) else ()
                self._links.keep_those_in_use(network.goal, network.held)
                for deployment in network.goal.deployments:
                    self._report_later_failover(network, deployment)
            await self._loop.pacer.pause()
        self._restart(STRAY)

    def _report_later_failover(self, network: _Network, deployment: Deployment) -> None:
        """A failover reaches the switches before the disk, so after a crash they may know what the store does not."""
        found = network.held.get(key := flow_key(gate(deployment)))
        if found and (failovers := detail_in(cookie_of(found))) != deployment.failovers:
            for side in Side:
                if gate_entry(deployment.but(serving=side, failovers=failovers)) == (key, found):
                    self._loop.dispatch(FailoverFound(network.goal.name, deployment.ids.network, side, failovers))

    # The work

    async def run(self) -> None:
        while True:
            await self._has_work.wait()
            async with self.changing:
                await self._note_failovers()
                await self._send(await self._next_round())
            if not self._queue:
                self._has_work.clear()
                self.is_idle.set()

    async def _note_failovers(self) -> None:
        while self._failovers:
            failover = self._failovers.popleft()
            await failover.done
            is_certain = not failover.is_overtaking and not failover.inbox.refusal
            failover.network.held.update(
                (key, value if is_certain else in_doubt(key, value)) for key, value in failover.gates
            )

    async def _next_round(self) -> list[tuple[str, _Work, Change]]:
        """Do one piece of work for each of the next few networks. Returns the changes that this has brought."""
        batch, answers = list[tuple[str, _Work, Change]](), dict[str, Answer]()
        count = min(len(self._queue), _NETWORKS_AT_ONCE)
        # A stray rule may join any two ports, or stand in the place of a group. So those go before all else.
        # And no link opens before its probes can be caught.
        if first := [uid for uid in (STRAY, PROBES) if self._networks[uid].work]:
            self._queue.rotate(-self._queue.index(first[0]))
            count = 1
        while count and not self._failovers and sum(len(change) for _, _, change in batch) < BUNDLE_ENTRIES:
            network = self._networks[uid := self._queue[0]]
            self._queue.rotate(-1)
            assert network.work
            try:
                if change := next(network.work):
                    network.is_sending = True
                    batch.append((uid, network.work, change))
            except StopIteration:
                answers[uid] = self._finish(uid, None)
            except Exception as error:
                self._loop.supervisor.restarting("compiling", error)
                answers[uid] = self._finish(uid, f"the rules for switch {self.switch} could not be compiled")
            count -= 1
            await self._loop.pacer.pause()
        self._answer(answers)
        return batch

    async def _send(self, batch: list[tuple[str, _Work, Change]]) -> None:
        refusals = await bundles.apply(self._session, [(change, self.held(uid)) for uid, _, change in batch])
        answers = {}
        for (uid, work, _), refusal in zip(batch, refusals, strict=True):
            network = self._networks[uid]
            network.is_sending = False
            if refusal and network.work is work:
                what = "to delete a stray rule" if uid == STRAY else "a rule"
                refusal = f"switch {self.switch} refused {what}: {refusal}"
                if network.refusal or all(each.admits for each in network.goal.deployments):
                    answers[uid] = self._finish(uid, refusal)
                else:
                    # Before it answers, see whether it takes the rules that carry the traffic.
                    network.refusal = refusal
                    self._restart(uid)
        self._answer(answers)

    def _catch_probes(self, probes: _Network) -> _Work:
        probes.wanted = probe_entries(self._ports)
        yield from changes(probes.held, probes.wanted, has_hosts=False)

    def _converge(self, uid: str, network: _Network) -> _Work:
        goal, network.is_stale = network.goal, False
        network.closed = self._links.closed_in(goal)
        if network.closed:
            goal = replace(goal, links=with_closed(goal.links, network.closed))
        ports = yield from self._bind(uid, network)
        network.wanted = yield from self._compiler.entries(uid, goal, ports)
        network.bound = ports
        if network.refusal and not all(each.admits for each in goal.deployments):
            # A switch that refuses a network's next rules must still take changes to those that carry its traffic.
            carrying = yield from self._compiler.entries(uid, goal, ports, admitting_only=True)
            for piece in pieces(list(network.held), 1000):
                carrying.update(
                    (key, network.held[key]) for key in piece if key in network.wanted and key not in carrying
                )
                yield None
            yield from changes(network.held, carrying, has_hosts=True)
            kept = (each for each in network.holds or () if any(each.ids is d.ids for d in goal.deployments))
            network.holds = (*(each for each in goal.deployments if each.admits), *kept)
        yield from changes(network.held, network.wanted, has_hosts=bool(ports))
        network.holds = goal.deployments

    def _bind(self, uid: str, network: _Network) -> Paced[dict[str, int]]:
        """The numbers of those of the network's host ports that the switch has."""
        names = [port.name for each in network.goal.deployments for port in each.ports_at.get(self.switch, ())]
        if names != network.port_names:
            for name in network.port_names:
                # A port that requests name may have gone to another network already.
                if self._port_owners.get(name) == uid:
                    del self._port_owners[name]
            network.port_names = names
            self._port_owners.update(dict.fromkeys(names, uid))
            if len(names) > 1000:
                yield
        return self._ports.for_hosts(names)

    def _finish(self, uid: str, refusal: str | None) -> Answer:
        network = self._networks[uid]
        goal, network.work = network.goal, None
        self._queue.pop() if self._queue[-1] == uid else self._queue.remove(uid)
        if uid == STRAY and refusal != network.refusal:
            for other in self._networks.keys() - {STRAY}:
                self._restart(other)
        network.refusal = refusal
        if network.is_stale:
            self._restart(uid)
        elif refusal:
            self._retry_later(uid, network)
        elif goal.deployments:
            network.numbers = {each.ids for each in goal.deployments}
        elif uid not in (STRAY, PROBES):
            del self._networks[uid]

        bound = network.bound
        admitted = (p.name for each in goal.deployments if each.admits for p in each.ports_at.get(self.switch, ()))
        ports = {name: bound[name] for name in bound.keys() & admitted} if bound else {}
        down = self._ports.without_carrier(ports)
        # No network on the switch is safe beside a stray rule.
        refusal = self._networks[STRAY].refusal or refusal
        return Answer(goal.sequence, refusal, ports, down, network.holds, network.closed, self._ports.spares(down))

    def _retry_later(self, uid: str, network: _Network) -> None:
        def retry() -> None:
            # Drift may be behind the refusal, and a reading cannot tell of a network that keeps changing.
            if self._in_flux is not None:
                self._retry_later(uid, network)
            elif network.refusal and not network.work and not self._session.is_closed:
                self._restart(uid)

        if network.retry:
            network.retry.cancel()
        network.retry = asyncio.get_running_loop().call_later(RETRY_SECONDS, retry)

    def _answer(self, answers: Mapping[str, Answer]) -> None:
        if answers.keys() - {STRAY}:
            self._loop.dispatch(Answered(self.switch, answers))
