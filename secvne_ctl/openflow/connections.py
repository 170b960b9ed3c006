"""Which connection is which switch of the substrate."""

import logging
import threading
from collections.abc import Mapping
from typing import Any

from os_ken.ofproto import ofproto_v1_3 as ofp

from secvne_ctl.model import Substrate
from secvne_ctl.openflow.codec import Message
from secvne_ctl.openflow.monitor import Monitor
from secvne_ctl.openflow.ports import Port
from secvne_ctl.openflow.reconciler import Reconciler
from secvne_ctl.openflow.session import Leadership, Session

log = logging.getLogger(__name__)


class Connections:
    """os-ken calls it on its one event thread, so nothing here waits for a switch."""

    def __init__(self, substrate: Substrate, switches: Mapping[str, Reconciler], monitor: Monitor) -> None:
        self._switches = switches
        self._monitor = monitor
        self._lock = threading.RLock()
        self._names = {switch.dpid: name for name, switch in substrate.nodes.items()}
        self._leadership: Leadership | None = None
        self._sessions: dict[Any, tuple[str, Session]] = {}  # by datapath
        self._idle: list[Any] = []  # strangers, and all while this controller stands by

    @property
    def count(self) -> int:
        with self._lock:
            return len(self._names.keys() & {datapath.id for datapath in (*self._sessions, *self._idle)})

    def take_over(self, leadership: Leadership) -> None:
        with self._lock:
            self._leadership = leadership
            self._look_at_the_idle()

    def rewire(self, substrate: Substrate) -> None:
        """A switch that has left the substrate stays connected, so that its rules can be removed."""
        with self._lock:
            self._names = {switch.dpid: name for name, switch in substrate.nodes.items()}
            for datapath, (name, _) in list(self._sessions.items()):
                if self._names.get(datapath.id) != name and (name in substrate.nodes or datapath.id in self._names):
                    self.disconnect(datapath)  # and it calls again, as what it is now
            self._monitor.rewire(substrate, {name: self._switches[name].ports for name, _ in self._sessions.values()})
            self._look_at_the_idle()

    def _look_at_the_idle(self) -> None:
        idle, self._idle = self._idle, []
        for datapath in idle:
            self.connect(datapath)

    def connect(self, datapath: Any) -> None:
        with self._lock:
            name, address = self._names.get(datapath.id), datapath.address[:2]
            if name is None:
                log.warning("switch %#x at %s is not in the substrate and gets no rules", datapath.id, address[0])
            elif (certified := datapath.socket.certified) is not None and not {name, f"{datapath.id:016x}"} & certified:
                log.warning(
                    "refused %s: it claims to be %s, but is certified as %r", address[0], name, sorted(certified)
                )
                datapath.hang_up()
                return
            if name is None or self._leadership is None:
                self._idle.append(datapath)
                return
            self._sessions = {other: held for other, held in self._sessions.items() if held[0] != name}
            session, ports = (
                Session(datapath, self._leadership),
                list(map(Port.described, list(datapath.ports.values()))),
            )
            self._sessions[datapath] = name, session
            self._switches[name].attach(session, ports)
            self._monitor.connect(name, ports)
            log.info("switch %s connected from %s:%d", name, *address)

    def disconnect(self, datapath: Any) -> None:
        with self._lock:
            if datapath in self._idle:
                self._idle.remove(datapath)
            elif datapath in self._sessions:
                name, session = self._sessions.pop(datapath)
                self._switches[name].detach(session)
                self._monitor.disconnect(name)
                log.info("switch %s disconnected", name)

    def port_status(self, message: Message) -> None:
        with self._lock:
            if held := self._sessions.get(message.datapath):
                port, exists = Port.described(message.desc), message.reason != ofp.OFPPR_DELETE
                self._monitor.update_port(held[0], port, exists)
                self._switches[held[0]].update_port(port, exists)
