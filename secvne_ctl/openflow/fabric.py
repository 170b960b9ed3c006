"""All switches of the substrate: what they should hold goes in, and how they are doing comes out."""

import contextlib
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator

from secvne_ctl.control.health import Health
from secvne_ctl.dataplane import Deployment, HostPort, Identifiers
from secvne_ctl.model import Outage, Substrate, hop
from secvne_ctl.openflow.connections import Connections
from secvne_ctl.openflow.dumps import Unreadable
from secvne_ctl.openflow.handover import Handover
from secvne_ctl.openflow.mirror import Difference
from secvne_ctl.openflow.monitor import Monitor
from secvne_ctl.openflow.reconciler import Listeners, OnFailover, Reconciler

CONFIRM_SECONDS = 5.0
INSPECTION_SECONDS = 5.0


class Fabric:
    """If the switches are `shared` with other apps, rules that are not marked as ours are left alone."""

    def __init__(self, substrate: Substrate, shared: bool = False) -> None:
        self.lock = threading.RLock()
        self._shared = shared
        self._listeners = Listeners()
        self._switches: dict[str, Reconciler] = {}  # also those that have left the substrate
        self._installed: dict[int, frozenset[str]] = {}
        self._handovers: list[Handover] = []
        self._collected: defaultdict[str, dict[int, Deployment | None]] | None = None
        self._wire(substrate)
        self.monitor = Monitor(substrate, self._switches)
        self.connections = Connections(substrate, self._switches, self.monitor)

    def start(
        self, on_outage: Callable[[Outage], None], on_failover: OnFailover, on_answer: Callable[[str], None]
    ) -> None:
        self._listeners.on_failover, self._listeners.on_answer = on_failover, on_answer
        self.monitor.start(on_outage)
        threading.Thread(target=self._inspect, name="inspection", daemon=True).start()

    def _wire(self, substrate: Substrate) -> None:
        neighbours = defaultdict(list)
        for a, b in substrate.links:
            neighbours[a].append(b)
            neighbours[b].append(a)
        self._neighbours = neighbours
        for name in substrate.nodes.keys() - self._switches.keys():
            self._switches[name] = Reconciler(substrate, name, neighbours[name], self._listeners, self._shared)

    # From the control plane

    def install(self, deployment: Deployment) -> None:
        with self.together():
            # A failover cannot wait for the switches.
            if handover := self._before_its_turn(deployment):
                handover.turn(deployment)
            else:
                self.put((deployment.ids.network, deployment))

    def hand_over(self, old: Deployment, new: Deployment) -> None:
        """Make before break. `new` has numbers of its own."""
        with self.together():
            if unfinished := self._before_its_turn(old):
                unfinished.end(keeping_old=True)
                old = unfinished.old
            self._handovers.append(Handover(self, old, new, self._handovers.remove))

    def withdraw(self, deployment: Deployment) -> None:
        with self.together():
            for handover in [each for each in self._handovers if each.new.uid == deployment.uid]:
                handover.end()
            self.put((deployment.ids.network, None))

    @contextlib.contextmanager
    def together(self, substrate: Substrate | None = None) -> Iterator[None]:
        """Each switch gets the block's changes at its end, and so in one round trip. With them, a new `substrate`."""
        with self.lock:
            if self._collected is not None:
                yield
                return
            self._collected = defaultdict(dict)
            try:
                if substrate:
                    self._wire(substrate)
                    for handover in list(self._handovers):
                        handover.turn(handover.new)
                        handover.end()
                yield
            finally:
                collected, self._collected = self._collected, None
                for name in self._switches if substrate else collected:
                    self._switches[name].want(
                        collected[name], (substrate, self._neighbours[name]) if substrate else None
                    )

    def put(self, *changes: tuple[int, Deployment | None]) -> None:
        with self.together():
            assert self._collected is not None
            for number, deployment in changes:
                holders = deployment.switches if deployment else frozenset()
                for name in holders | self._installed.pop(number, holders):
                    self._collected[name][number] = deployment if name in holders else None
                if deployment:
                    self._installed[number] = holders

    def inherit(self, ids: Identifiers, holders: Iterable[str] = ()) -> None:
        """Note rules from before this process, which these switches may hold, and those at the ends of each label."""
        for name in {*holders, *(name for key, _ in ids.all_labels for name in key)} & self._switches.keys():
            self._switches[name].inherit(ids.network, ids.all_labels)

    def may_hold(self, ids: Identifiers) -> bool:
        """Whether some switch may still have a rule for one of these labels, or may yet get one."""
        with self.lock:
            if any(handover.old.ids.network == ids.network for handover in self._handovers):
                return True
        ends = ((name, label) for label in ids.all_labels for name in label[0] if name in self._switches)
        return any(self._switches[name].may_hold(ids.network, label) for name, label in ends)

    def _before_its_turn(self, deployment: Deployment) -> Handover | None:
        with self.lock:
            waiting = (handover for handover in self._handovers if not handover.turned.is_set())
            return next((handover for handover in waiting if handover.new.ids.network == deployment.ids.network), None)

    # Where things stand

    @property
    def in_step(self) -> bool:
        """Whether every switch that is up has answered for every change."""
        return all(switch.in_step or not switch.session for _, switch in self._up())

    def wait(self, deployment: Deployment) -> None:
        """Give the connected switches time to answer for the last change to a network."""
        if handover := self._before_its_turn(deployment):
            if self.confirm(deployment):
                handover.turn(handover.new)
            if not handover.turned.is_set():
                return
        self.confirm(deployment)

    def confirm(self, deployment: Deployment) -> bool:
        """As `wait`, for one step of a handover. False if a switch that is alive does not hold that step."""
        with self.lock:  # until the change has been passed on to the switches' threads
            deadline = time.monotonic() + CONFIRM_SECONDS
        for name in deployment.switches:
            if self.monitor.switch_health(name) is Health.UP:
                self._switches[name].wait(deployment.ids.network, deadline)
        return not self._unconfirmed(deployment)

    def problems(self, deployment: Deployment, connected_only: bool = False) -> list[str]:
        """Why the last change to a network is not in force at every switch that is alive. Empty once it is."""
        waiting = ["its earlier rules still carry the traffic"] if self._before_its_turn(deployment) else []
        return [*self._unconfirmed(deployment, connected_only), *waiting]

    def _unconfirmed(self, deployment: Deployment, connected_only: bool = False) -> list[str]:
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

    def counters(self, deployment: Deployment, switch: str) -> dict[int, Counter[str]] | None:
        up = switch in deployment.switches and self.monitor.switch_health(switch) is Health.UP
        return self._switches[switch].counters(deployment.ids.network) if up else None

    def _is_seen(self, name: str) -> bool:
        return any(self.monitor.link_health(hop(name, other)) is Health.UP for other in self._neighbours.get(name, ()))

    def _up(self) -> Iterator[tuple[str, Reconciler]]:
        return (each for each in list(self._switches.items()) if self.monitor.switch_health(each[0]) is Health.UP)

    def _inspect(self) -> None:
        """OpenFlow does not tell a controller what others have changed, so each switch is read in its turn."""
        while True:
            for name, switch in list(self._switches.items()):
                time.sleep(INSPECTION_SECONDS / len(self._switches))
                if self.monitor.switch_health(name) is Health.UP:
                    with contextlib.suppress(Unreadable):
                        switch.repair()
