"""One tenant host: a network namespace with its addresses, and a cable for each of its ports."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from secvne_ctl.client import Json
from secvne_ctl.machine.hosts import add_cable, addressing, bringing_up
from secvne_ctl.machine.inventory import Inventory
from secvne_ctl.machine.system import batch, run
from secvne_ctl.model import Host, Side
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

    @classmethod
    def all_of(cls, network: Json) -> Iterator[tuple["Tenant", Json]]:
        """For each port."""
        # What comes over a socket is validated again before root acts on it.
        request = load_request(network["request"])
        ports = [port for port in network["ports"] if re.fullmatch(r"\w+", port["name"])]
        working = {port["host"]: port["name"] for port in ports if port["side"] == Side.WORKING}
        return ((cls(request.name, request.hosts[port["host"]], working[port["host"]]), port) for port in ports)

    @property
    def namespace(self) -> str:
        return f"{self.network}.{self.host.name}"

    def equip(self, pid: int) -> None:
        """Set up the namespace of this process."""
        # The kernel's firewall would trim or drop some frames as they cross the bridge.
        if filters := list(Path("/proc/sys/net/bridge").glob("bridge-nf-call-*")):
            run("tee", *filters, inside=pid, script="0")
        bridge = f"link add name {DEVICE} type bridge ageing_time 0 mcast_snooping 0"
        batch("ip", [bridge, *addressing(self.host, DEVICE, ETHERNET_MTU)], inside=pid)


def connect(inventory: Inventory, pid: int, port: str, side: Side) -> None:
    add_cable(inventory, port, side, pid, ETHERNET_MTU)
    joining = [
        f"link set dev {side} master {DEVICE}",
        f"link set dev {side} type bridge_slave isolated on learning off",
    ]
    batch("ip", [*joining, *bringing_up(side, ETHERNET_MTU)], inside=pid)
