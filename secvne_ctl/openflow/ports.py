"""The ports that a switch reports."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from os_ken.ofproto import ofproto_v1_3 as ofp

from secvne_ctl.control.health import Signal


@dataclass(frozen=True, slots=True)
class Port:
    name: str
    number: int
    signal: Signal = Signal.LIVE

    @classmethod
    def described(cls, description: Any) -> "Port":
        if description.state & ofp.OFPPS_LINK_DOWN or description.config & ofp.OFPPC_PORT_DOWN:
            signal = Signal.NO_CARRIER
        else:
            signal = Signal.LIVE if description.state & ofp.OFPPS_LIVE else Signal.SILENT
        return cls(description.name.decode(errors="replace"), description.port_no, signal)


class Ports:
    def __init__(self, link_numbers: Collection[int], ports: Iterable[Port] = ()) -> None:
        self.for_hosts: dict[str, int] = {}
        """Numbers by name. A port at a substrate link's number is that link, so it is left out."""
        self.without_carrier: set[str] = set()
        """The names of those of them that are down."""
        self._link_numbers = link_numbers
        self._by_number: dict[int, Port] = {}
        for port in ports:
            self.update(port, exists=True)

    def __iter__(self) -> Iterator[Port]:
        return iter(self._by_number.values())

    def update(self, port: Port, exists: bool) -> set[str]:
        """Returns the names whose number or carrier may have changed."""
        old = self._by_number.pop(port.number, port)
        if self.for_hosts.get(old.name) == port.number:
            del self.for_hosts[old.name]
            self.without_carrier.discard(old.name)
        if exists:
            self._by_number[port.number] = port
            if port.number not in self._link_numbers:
                self.for_hosts[port.name] = port.number
                is_down = port.signal is Signal.NO_CARRIER
                (self.without_carrier.add if is_down else self.without_carrier.discard)(port.name)
        return {old.name, port.name}
