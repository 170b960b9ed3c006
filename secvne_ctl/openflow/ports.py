"""The ports that a switch reports."""

from collections.abc import Iterable
from typing import Any

from os_ken.ofproto import ofproto_v1_3 as ofp

from secvne_ctl.control.events import Port
from secvne_ctl.control.health import Signal
from secvne_ctl.model.ports import claimed_class


def described(description: Any) -> Port:
    if description.state & ofp.OFPPS_LINK_DOWN or description.config & ofp.OFPPC_PORT_DOWN:
        signal = Signal.NO_CARRIER
    else:
        signal = Signal.LIVE if description.state & ofp.OFPPS_LIVE else Signal.SILENT
    name = description.name.decode(errors="replace")
    return Port(name, description.port_no, signal, claimed_class(name, description.hw_addr))


class Ports:
    def __init__(self, ports: Iterable[Port] = ()) -> None:
        self.for_hosts: dict[str, int] = {}
        """Numbers by name. The name makes a port a host's, even at a number that the substrate gives to a link."""
        self.without_carrier: set[str] = set()
        """The names of those of them that are down."""
        self.not_for_hosts: set[int] = set()
        self._by_number: dict[int, Port] = {}
        for port in ports:
            self.update(port, exists=True)

    def update(self, port: Port, exists: bool) -> set[str]:
        """Returns the names whose number or carrier may have changed."""
        old = self._by_number.pop(port.number, port)
        self.not_for_hosts.discard(port.number)
        if self.for_hosts.get(old.name) == port.number:
            del self.for_hosts[old.name]
            self.without_carrier.discard(old.name)
        if exists:
            self._by_number[port.number] = port
            if port.is_for_host:
                self.for_hosts[port.name] = port.number
                is_down = port.signal is Signal.NO_CARRIER
                (self.without_carrier.add if is_down else self.without_carrier.discard)(port.name)
            elif port.number < ofp.OFPP_MAX:
                self.not_for_hosts.add(port.number)
        return {old.name, port.name}
