"""Which connection is which switch of the substrate, and the tasks that serve each."""

import asyncio
import contextlib
import logging
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

from secvne_ctl.control.effects import Install, OpenLinks
from secvne_ctl.control.events import Connected, Disconnected, Port, PortChanged, Stalled
from secvne_ctl.control.health import STALL_SECONDS
from secvne_ctl.control.loop import Loop
from secvne_ctl.control.probes import Hail, Probe, SendWiringProbes, SurveyDue
from secvne_ctl.control.survey import SURVEY_SECONDS
from secvne_ctl.model import Substrate
from secvne_ctl.openflow import messages
from secvne_ctl.openflow.compiler import Compiler
from secvne_ctl.openflow.drift import DriftDetector
from secvne_ctl.openflow.entries import Unreadable
from secvne_ctl.openflow.mtu import MtuProbes
from secvne_ctl.openflow.ports import Ports
from secvne_ctl.openflow.prober import Prober
from secvne_ctl.openflow.readback import Difference
from secvne_ctl.openflow.reconciler import Reconciler
from secvne_ctl.openflow.session import Session, SessionLost
from secvne_ctl.openflow.wiring import WiringProbes, probe_in

ROLE_SECONDS = 5.0
"""How often a controller with a standby makes sure that it still leads."""
_STALLED_LOOK_SECONDS = 0.25


@dataclass(frozen=True)
class Leadership:
    """A controller's right to the switches. Of several on one store, each that takes over has a later generation."""

    generation: int | None
    on_lost: Callable[[str], None]


@dataclass
class Connection:
    datapath: Any
    session: Session
    reconciler: Reconciler
    detector: DriftDetector
    prober: Prober
    task: asyncio.Task[None] | None = None


class Switches:
    """It belongs to the loop. If the switches are `shared` with other apps, rules that are not ours are left alone."""

    def __init__(self, loop: Loop, substrate: Substrate, shared: bool) -> None:
        self.count = 0
        """How many of the substrate's switches are connected. Any thread may read it."""
        self._loop = loop
        self._shared = shared
        self._leadership: Leadership | None = None
        self._ports: dict[Any, dict[int, Port]] = {}  # of every datapath, also a stranger or while we stand by
        self._names: dict[Any, str] = {}  # of the datapaths that are served
        self._served: dict[str, Connection] = {}
        self._compilers: dict[str, Compiler] = {}  # of the switches that have yet to call for the first time
        self._wiring, self._mtu = WiringProbes(loop), MtuProbes(loop)
        self.rewire(substrate)

    def take_over(self, leadership: Leadership) -> None:
        self._leadership = leadership
        self._compilers = {name: Compiler(name) for name in self._substrate.nodes}
        self._loop.spawn(self._compile_ahead())
        self._loop.spawn(self._call_surveys())
        self._identify(self._ports)

    def rewire(self, substrate: Substrate) -> None:
        """A switch that has left the substrate stays connected, so that its rules can be removed."""
        self._substrate, self._dpids = substrate, {switch.dpid: name for name, switch in substrate.nodes.items()}
        for datapath, name in list(self._names.items()):
            if self._dpids.get(datapath.id) != name and (name in substrate.nodes or datapath.id in self._dpids):
                self._drop(name)  # and it calls again, as what it is now
        for name, connection in self._served.items():
            connection.reconciler.rewire(substrate.links_at.get(name, ()))
        self._identify(self._ports)

    # From os-ken

    def connect(self, datapath: Any, ports: Iterable[Port]) -> None:
        self._ports[datapath] = {port.number: port for port in ports}
        self._identify([datapath])

    def disconnect(self, datapath: Any) -> None:
        self._ports.pop(datapath, None)
        if datapath in self._names:
            self._drop(self._names[datapath])
        self._identify(())

    def update_port(self, datapath: Any, port: Port, exists: bool) -> None:
        if (ports := self._ports.get(datapath)) is not None:
            ports.update({port.number: port}) if exists else ports.pop(port.number, None)
        if name := self._names.get(datapath):
            self._served[name].reconciler.update_port(port, exists)
            self._loop.dispatch(PortChanged(name, port.number, port if exists else None))

    # From the core

    def install(self, effect: Install) -> None:
        if connection := self._served.get(effect.switch):
            if effect.is_all and not connection.task:
                connection.task = self._loop.spawn(self._serve(effect.switch, connection))
            if connection.task:
                connection.reconciler.install(effect.goals)

    def open_links(self, effect: OpenLinks) -> None:
        if connection := self._served.get(effect.switch):
            connection.reconciler.open_links(effect.ports)
            self._mtu.watch(effect, connection.session)

    def send_wiring_probes(self, effect: SendWiringProbes) -> None:
        if connection := self._served.get(effect.switch):
            self._wiring.send(effect, connection.session)

    def probe(self, effect: Probe) -> None:
        async def probe(prober: Prober) -> None:
            try:
                await prober.probe(effect)
            except Exception as error:
                self._loop.supervisor.restarting("failure detection", error)

        if connection := self._served.get(effect.switch):
            self._loop.spawn(probe(connection.prober))

    def hail(self, effect: Hail) -> None:
        for name, patience in effect.patience.items():
            if connection := self._served.get(name):
                connection.prober.hail(patience)

    # For readers

    def connection(self, name: str) -> Connection | None:
        return self._served.get(name)

    async def audit(self, name: str) -> list[Difference]:
        """Where what a switch holds departs from what it should. Raises Unreadable."""
        if name not in self._served:
            raise Unreadable("it is not connected")
        return await self._served[name].detector.audit()

    # The connections

    def _identify(self, datapaths: Iterable[Any]) -> None:
        for datapath in [each for each in datapaths if each not in self._names]:
            name, address = self._dpids.get(datapath.id), datapath.address[0]
            if name is None:
                self._loop.log(
                    logging.WARNING, f"switch {datapath.id:#x} at {address} is not in the substrate and gets no rules"
                )
            elif (certified := datapath.socket.certified) is not None and not {name, f"{datapath.id:016x}"} & certified:
                self._loop.log(
                    logging.WARNING,
                    f"refused {address}: it claims to be {name}, but is certified as {sorted(certified)!r}",
                )
                del self._ports[datapath]
                datapath.hang_up()
            elif self._leadership:
                self._attach(name, datapath)
        self.count = len(self._dpids.keys() & {datapath.id for datapath in self._ports})

    def _attach(self, name: str, datapath: Any) -> None:
        if name in self._served:
            self._drop(name, is_replaced=True)
        session, ports = Session(datapath, self._loop.pacer), self._ports[datapath].values()
        session.claim_packet_in = partial(self._claim_probe, name)
        compiler = self._compilers.pop(name) if name in self._compilers else Compiler(name)
        reconciler = Reconciler(compiler, session, self._loop, Ports(ports, self._substrate.links_at[name]))
        detector = DriftDetector(reconciler, session, self._loop, self._shared)
        prober = Prober(name, session, self._loop.dispatch)
        self._names[datapath], self._served[name] = name, Connection(datapath, session, reconciler, detector, prober)
        self._loop.log(logging.INFO, "switch {} connected from {}:{}".format(name, *datapath.address))
        self._loop.dispatch(Connected(name, tuple(ports)))

    def _claim_probe(self, name: str, packet_in: bytes) -> bool:
        """On os-ken's thread: take a packet-in if it is ours."""
        if probe := probe_in(packet_in):
            self._wiring.note(name, probe)
            self._mtu.note(probe)
        return probe is not None

    def _drop(self, name: str, is_replaced: bool = False) -> None:
        connection = self._served.pop(name)
        del self._names[connection.datapath]
        self._ports.pop(connection.datapath, None)
        connection.session.close()
        self._mtu.forget(name)
        if connection.task:
            connection.task.cancel()
        if not is_replaced:
            self._loop.log(logging.INFO, f"switch {name} disconnected")
            self._loop.dispatch(Disconnected(name))

    async def _compile_ahead(self) -> None:
        """Open vSwitch takes up to 8 s to call a new controller, which is time enough to compile for it."""
        for name, compiler in list(self._compilers.items()):
            for uid, goal in self._loop.state.switch(name).goals.items() if self._loop.state else ():
                if name not in self._compilers:
                    break
                # Should that fail, it will again when the switch is there to report it.
                with contextlib.suppress(Exception):
                    await self._loop.pacer.run(compiler.prepare(uid, goal))
                await self._loop.pacer.pause()

    async def _call_surveys(self) -> None:
        while True:
            await asyncio.sleep(SURVEY_SECONDS)
            if self._served:
                self._loop.dispatch(SurveyDue())

    async def _serve(self, name: str, connection: Connection) -> None:
        try:
            await self._claim_role(connection.session)
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._keep_role(connection.session))
                tasks.create_task(self._report_stalls(name, connection.session))
                await connection.detector.start()
                tasks.create_task(connection.reconciler.run())
                await connection.detector.run()
        except* SessionLost as lost:
            if not connection.session.is_closed:
                self._loop.log(logging.WARNING, f"switch {name}: {lost.exceptions[0]}")
        except* Exception as failed:
            self._loop.supervisor.restarting("reconciling", failed.exceptions[0])
        # It connects again, and all starts afresh.
        connection.session.close()

    async def _report_stalls(self, name: str, session: Session) -> None:
        is_stalled = False
        while True:
            await asyncio.sleep(_STALLED_LOOK_SECONDS if is_stalled else STALL_SECONDS - session.silence)
            if is_stalled != (session.silence >= STALL_SECONDS):
                is_stalled = not is_stalled
                self._loop.dispatch(Stalled(name, is_over=not is_stalled))

    async def _keep_role(self, session: Session) -> None:
        while self._leadership and self._leadership.generation is not None:
            await asyncio.sleep(ROLE_SECONDS)
            await self._claim_role(session)

    async def _claim_role(self, session: Session) -> None:
        """From here on, the switch refuses every change from a controller of an earlier generation."""
        if self._leadership and self._leadership.generation is not None:
            inbox = session.inbox()
            await session.exchange(messages.claim_master(inbox.xid, self._leadership.generation))
            if refusal := inbox.refusal:
                if "STALE" in refusal:
                    self._leadership.on_lost("a switch knows a later controller")
                raise SessionLost(f"it will not have this controller for its master: {refusal}")
