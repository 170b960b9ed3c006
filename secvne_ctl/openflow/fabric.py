"""All switches of the substrate: what they should hold goes in, and how they are doing comes out."""

import contextlib
import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from os_ken.ofproto import ofproto_v1_3 as ofp

from secvne_ctl.dataplane import Deployment, HostPort, Identifiers
from secvne_ctl.model import Outage, Substrate, hop
from secvne_ctl.openflow.codec import Message
from secvne_ctl.openflow.dumps import Unreadable
from secvne_ctl.openflow.health import Health
from secvne_ctl.openflow.mirror import Difference
from secvne_ctl.openflow.monitor import Monitor
from secvne_ctl.openflow.ports import Port
from secvne_ctl.openflow.reconciler import OnFailover, Reconciler
from secvne_ctl.openflow.session import Session

log = logging.getLogger(__name__)

CONFIRM_SECONDS = 5.0
INSPECTION_SECONDS = 5.0


class Fabric:
    def __init__(self, substrate: Substrate) -> None:
        self._neighbours: defaultdict[str, list[str]] = defaultdict(list)
        for a, b in substrate.links:
            self._neighbours[a].append(b)
            self._neighbours[b].append(a)
        self._on_failover: OnFailover = lambda *_: None
        self._switches = {
            name: Reconciler(
                substrate,
                name,
                link_ports=(substrate.port(name, neighbour) for neighbour in self._neighbours[name]),
                on_failover=lambda *seen: self._on_failover(*seen),
            )
            for name in substrate.nodes
        }
        self.monitor = Monitor(substrate, self._switches)
        self._names = {switch.dpid: name for name, switch in substrate.nodes.items()}
        self._sessions: dict[str, Session] = {}
        self._installed: dict[int, frozenset[str]] = {}
        self._collected: defaultdict[str, dict[int, Deployment | None]] | None = None

    def start(self, on_outage: Callable[[Outage], None], on_failover: OnFailover) -> None:
        self._on_failover = on_failover
        self.monitor.start(on_outage)
        threading.Thread(target=self._inspect, name="inspection", daemon=True).start()

    # From the control plane, which makes one change at a time

    def install(self, deployment: Deployment) -> None:
        self._want(deployment.ids.network, deployment)

    def withdraw(self, deployment: Deployment) -> None:
        self._want(deployment.ids.network, None)

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """Each switch gets the block's changes at its end, and so in one round trip."""
        if self._collected is not None:
            yield
            return
        self._collected = defaultdict(dict)
        try:
            yield
        finally:
            collected, self._collected = self._collected, None
            for name, changes in collected.items():
                self._switches[name].want(changes)

    def _want(self, number: int, deployment: Deployment | None) -> None:
        holders = deployment.switches if deployment else frozenset()
        with self.together():
            assert self._collected is not None
            for name in holders | self._installed.pop(number, holders):
                self._collected[name][number] = deployment if name in holders else None
        if deployment:
            self._installed[number] = holders

    def inherit(self, ids: Identifiers, holders: Iterable[str] = ()) -> None:
        """Note rules from before this process, which these switches may hold, and those at the ends of each label."""
        for name in {*holders, *(name for key, _ in ids.all_labels for name in key)} & self._switches.keys():
            self._switches[name].inherit(ids.network, ids.all_labels)

    def may_hold(self, ids: Identifiers) -> bool:
        """Whether some switch may still have a rule for one of these labels."""
        ends = ((name, label) for label in ids.all_labels for name in label[0] if name in self._switches)
        return any(self._switches[name].may_hold(ids.network, label) for name, label in ends)

    # Where things stand

    @property
    def connected(self) -> int:
        return len(self._sessions)

    @property
    def changes(self) -> int:
        """Rises whenever an answer below may have changed."""
        return self.monitor.changes + sum(switch.changes for switch in self._switches.values())

    @property
    def in_step(self) -> bool:
        """Whether every switch that is up has answered for every change."""
        return all(s.in_step for name, s in self._switches.items() if self.monitor.switch_health(name) is Health.UP)

    def wait(self, deployment: Deployment) -> None:
        """Give the connected switches time to answer for the last change to a network."""
        deadline = time.monotonic() + CONFIRM_SECONDS
        for name in deployment.switches:
            if self.monitor.switch_health(name) is Health.UP:
                self._switches[name].wait(deployment.ids.network, deadline)

    def problems(self, deployment: Deployment, connected_only: bool = False) -> list[str]:
        """Why the last change to a network is not in force at every switch that is alive. Empty once it is."""
        problems = []
        for name in sorted(deployment.switches):
            health, problem = self.monitor.switch_health(name), self._switches[name].problem(deployment.ids.network)
            if health is Health.UP and problem:
                problems.append(problem)
            elif health is Health.UNKNOWN and not connected_only and (problem or not self._is_seen(name)):
                problems.append(f"switch {name} is not connected")
        return problems

    def port_number(self, deployment: Deployment, port: HostPort) -> int | None:
        switch = self._switches.get(port.switch)
        return switch.bound_port(deployment.ids.network, port.name) if switch else None

    def differences(self, switch: str) -> list[Difference]:
        """Where what a switch holds departs from what it should. Raises Unreadable."""
        if self.monitor.switch_health(switch) is Health.DOWN:
            raise Unreadable("it is down")
        return self._switches[switch].differences()

    def _is_seen(self, name: str) -> bool:
        return any(self.monitor.link_health(hop(name, other)) is Health.UP for other in self._neighbours[name])

    def _inspect(self) -> None:
        """OpenFlow does not tell a controller what others have changed, so each switch is read in its turn."""
        while True:
            for name, switch in self._switches.items():
                time.sleep(INSPECTION_SECONDS / len(self._switches))
                if self.monitor.switch_health(name) is Health.UP:
                    with contextlib.suppress(Unreadable):
                        switch.repair()

    # From os-ken, on its one event thread. None of these waits for a switch.

    def connect(self, datapath: Any) -> None:
        if datapath.id not in self._names:
            log.warning("switch %#x at %s is not in the substrate and gets no rules", datapath.id, datapath.address[0])
            return
        name, ports = self._names[datapath.id], [Port.described(port) for port in list(datapath.ports.values())]
        session = self._sessions[name] = Session(datapath)
        self._switches[name].attach(session, ports)
        self.monitor.connect(name, ports)
        log.info("switch %s connected from %s:%d", name, *datapath.address[:2])

    def disconnect(self, datapath: Any) -> None:
        if name := self._name_of(datapath):
            self._switches[name].detach(self._sessions.pop(name))
            self.monitor.disconnect(name)
            log.info("switch %s disconnected", name)

    def port_status(self, message: Message) -> None:
        if name := self._name_of(message.datapath):
            port, exists = Port.described(message.desc), message.reason != ofp.OFPPR_DELETE
            self.monitor.update_port(name, port, exists)
            self._switches[name].update_port(port, exists)

    def _name_of(self, datapath: Any) -> str | None:
        """None for a stranger, and for a connection that a newer one has replaced."""
        name = self._names.get(datapath.id)
        return name if name in self._sessions and self._sessions[name].datapath is datapath else None
