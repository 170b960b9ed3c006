"""One tenant host: a network namespace with its addresses, and a cable for each of its ports."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

from secvne_ctl.client import Json
from secvne_ctl.machine.addressing import Addressing, Interface, bringing_up, setting_up
from secvne_ctl.machine.hosts import add_cable
from secvne_ctl.machine.inventory import Inventory
from secvne_ctl.machine.system import batch, run
from secvne_ctl.model import Host, Side
from secvne_ctl.model.hosts import Address
from secvne_ctl.model.ports import is_host_port
from secvne_ctl.model.substrate import ETHERNET_MTU
from secvne_ctl.spec import load_request

DEVICE = "eth0"


@dataclass(frozen=True)
class Tenant:
    """Its interface is a bridge that sends by all its cables and never joins them. Only the serving side forwards, so
    the host needs to know nothing of a failover, and can gain a backup port while it runs."""

    network: str
    host: Host
    working_port: str
    """It tells this host from one of an earlier network with the same name."""
    gateways: tuple[Address, ...] = field(default=(), compare=False)
    """They change while it runs, and so are no part of what it is. Nor are its further addresses."""

    @classmethod
    def all_of(cls, network: Json) -> Iterator[tuple["Tenant", Json]]:
        """For each port."""
        # What comes over a socket is validated again before root acts on it.
        request = load_request(network["request"])
        # A host that names its port is the user's to make.
        ports = [
            port for port in network["ports"] if is_host_port(port["name"]) and not request.hosts[port["host"]].port
        ]
        working = {port["host"]: port["name"] for port in ports if port["side"] == Side.WORKING}
        for port in ports:
            host = request.hosts[port["host"]]
            gateways = request.addresses.gateways(host) if request.has_router else ()
            yield cls(request.name, replace(host, also=(), router=False), working[host.name], gateways), port

    @property
    def namespace(self) -> str:
        return f"{self.network}.{self.host.name}"

    def equip(self, pid: int) -> None:
        """Set up the namespace of this process."""
        # The kernel's firewall would trim or drop some frames as they cross the bridge.
        if filters := list(Path("/proc/sys/net/bridge").glob("bridge-nf-call-*")):
            run("tee", *filters, inside=pid, script="0")
        bridge = f"link add name {DEVICE} type bridge ageing_time 0 mcast_snooping 0"
        batch("ip", [bridge, *setting_up(DEVICE, self._addressing)], inside=pid)

    def reroute(self, pid: int) -> None:
        """Give the namespace of this process the default routes that the host should have now."""
        batch("ip", Interface.read(DEVICE, pid).commands(self._addressing), inside=pid)

    @property
    def _addressing(self) -> Addressing:
        return Addressing(self.host.mac, ETHERNET_MTU, self.host.ips, self.gateways)


def connect(inventory: Inventory, pid: int, port: str, side: Side) -> None:
    add_cable(inventory, port, side, pid, ETHERNET_MTU)
    joining = [
        f"link set dev {side} master {DEVICE}",
        f"link set dev {side} type bridge_slave isolated on learning off",
    ]
    batch("ip", [*joining, *bringing_up(side, ETHERNET_MTU)], inside=pid)
