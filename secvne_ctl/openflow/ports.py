"""The ports that a switch reports."""

from collections.abc import Iterable
from typing import Any

from os_ken.ofproto import ofproto_v1_3 as ofp

from secvne_ctl.control.events import Port
from secvne_ctl.control.health import Signal
from secvne_ctl.model.ports import claimed_class, spare_port_address


def described(description: Any) -> Port:
    if description.state & ofp.OFPPS_LINK_DOWN or description.config & ofp.OFPPC_PORT_DOWN:
        signal = Signal.NO_CARRIER
    else:
        signal = Signal.LIVE if description.state & ofp.OFPPS_LIVE else Signal.SILENT
    name = description.name.decode(errors="replace")
    is_spare = signal is Signal.NO_CARRIER and description.hw_addr == spare_port_address(name)
    return Port(name, description.port_no, signal, claimed_class(name, description.hw_addr), is_spare)


class Ports:
    def __init__(self, ports: Iterable[Port] = ()) -> None:
        self.for_hosts: dict[str, int] = {}
        """Numbers by name. The name makes a port a host's, even at a number that the substrate gives to a link."""
        self.without_carrier: set[str] = set()
        """The names of those of them that are down."""
        self.spares: set[str] = set()
        """And of those, the ones whose workloads can be started."""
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
            self.spares.discard(old.name)
        if exists:
            self._by_number[port.number] = port
            if port.is_for_host:
                self.for_hosts[port.name] = port.number
                is_down = port.signal is Signal.NO_CARRIER
                (self.without_carrier.add if is_down else self.without_carrier.discard)(port.name)
                (self.spares.add if port.is_spare else self.spares.discard)(port.name)
            elif port.number < ofp.OFPP_MAX:
                self.not_for_hosts.add(port.number)
        return {old.name, port.name}
