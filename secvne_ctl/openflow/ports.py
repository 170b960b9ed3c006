"""The ports that a switch reports."""

from collections.abc import Iterable, Iterator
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
    """One switch's ports. `links` are the numbers that the substrate gives to its links."""

    def __init__(self, ports: Iterable[Port] = (), links: Iterable[int] = ()) -> None:
        self.not_for_hosts: set[int] = set()
        """The numbers of those that lack a host's name. A request may still name one."""
        self._links = set(links)
        self._by_number: dict[int, Port] = {}
        self._by_name: dict[str, Port] = {}
        for port in ports:
            self.update(port, exists=True)

    def update(self, port: Port, exists: bool) -> set[str]:
        """Returns the names whose number or carrier may have changed."""
        old = self._by_number.pop(port.number, port)
        self.not_for_hosts.discard(port.number)
        if old.name in self._by_name and self._by_name[old.name].number == port.number:
            del self._by_name[old.name]
        if exists and port.number < ofp.OFPP_MAX:
            self._by_number[port.number] = self._by_name[port.name] = port
            if not port.is_for_host:
                self.not_for_hosts.add(port.number)
        return {old.name, port.name}

    def rewire(self, links: Iterable[int]) -> set[str]:
        """Returns the names of the ports that have become a link's, or are one no longer."""
        before, self._links = self._links, set(links)
        return {self._by_number[number].name for number in before ^ self._links if number in self._by_number}

    def for_hosts(self, names: Iterable[str]) -> dict[str, int]:
        """The numbers of those that are there. A link's port is left out, unless it has a name that we gave a host."""
        ports = self._named(names)
        return {port.name: port.number for port in ports if port.number not in self._links or port.is_for_host}

    def without_carrier(self, names: Iterable[str]) -> frozenset[str]:
        return frozenset(port.name for port in self._named(names) if port.signal is Signal.NO_CARRIER)

    def spares(self, names: Iterable[str]) -> frozenset[str]:
        """Those whose workloads are stopped, and can be started."""
        return frozenset(port.name for port in self._named(names) if port.is_spare)

    def _named(self, names: Iterable[str]) -> Iterator[Port]:
        return map(self._by_name.__getitem__, self._by_name.keys() & names)
