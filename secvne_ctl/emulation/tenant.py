"""One tenant host: a network namespace with its addresses, and a cable for each of its ports."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from secvne_ctl.api.client import Json
from secvne_ctl.dataplane.deployment import backup_port_name
from secvne_ctl.dataplane.sources import link_local
from secvne_ctl.emulation.clouds import HOST_MTU
from secvne_ctl.emulation.inventory import Inventory, Kind
from secvne_ctl.emulation.system import add_veth, batch, raise_switch_port, run
from secvne_ctl.model import Host, Side, VirtualNode
from secvne_ctl.spec import load_request

DEVICE = "eth0"

_HAS_IPV6 = Path("/proc/sys/net/ipv6").exists()


@dataclass(frozen=True)
class Tenant:
    network: str
    host: Host
    cables: tuple[tuple[str, str], ...]
    """Each port's name, with the device that it leads to in the host."""

    @classmethod
    def all_of(cls, network: Json) -> Iterator["Tenant"]:
        # What comes over a socket is validated again before root acts on it.
        request = load_request(network["request"])
        working = {port["host"]: port["name"] for port in network["ports"] if port["side"] == Side.WORKING}
        for name, node in request.nodes.items():
            # Healing may choose another alternative of a policy, so a host that may get a backup has a cable for it.
            twin = any(isinstance(each, VirtualNode) and each.replicated for each in request.variants[name])
            for host in node.hosts:
                if re.fullmatch(r"\w+", port := working.get(host.name, "")):
                    both = (port, str(Side.WORKING)), (backup_port_name(port), str(Side.BACKUP))
                    yield cls(request.name, host, both if twin else ((port, DEVICE),))

    @property
    def namespace(self) -> str:
        return f"{self.network}.{self.host.name}"

    @property
    def ports(self) -> list[str]:
        return [port for port, _ in self.cables]

    def equip(self, pid: int, inventory: Inventory) -> None:
        """Make the cables, and set up the namespace of this process."""
        for port, device in self.cables:
            with inventory.making(Kind.INTERFACE, port):
                add_veth(port, device, peer_pid=pid)
            raise_switch_port(port, HOST_MTU)
            # The userspace datapath would pass on segments that are too large, with checksums still to be filled in.
            run("ethtool", "--offload", device, "tx", "off", pid=pid)
        batch("ip", self._settings(), pid=pid)

    def _settings(self) -> Iterator[str]:
        # Two ports make one interface through a bridge that sends by both and never joins them. Only the serving
        # side forwards, so the host needs to know nothing of a failover.
        if len(self.cables) > 1:
            yield f"link add name {DEVICE} type bridge ageing_time 0 mcast_snooping 0"
            for _, device in self.cables:
                yield f"link set dev {device} master {DEVICE}"
                yield f"link set dev {device} type bridge_slave isolated on learning off"
                yield from _bring_up(device)
        yield "link set dev lo up"
        yield f"link set dev {DEVICE} address {self.host.mac}"
        yield from _bring_up(DEVICE)
        for address in self.host.ips:
            yield f"address add {address} dev {DEVICE}" + (" nodad" if address.version == 6 else "")
        if _HAS_IPV6:
            yield f"address add {link_local(self.host.mac)}/64 dev {DEVICE} nodad"


def _bring_up(device: str) -> Iterator[str]:
    # We set the link-local address, so that it is the one the switch accepts, and usable at once.
    if _HAS_IPV6:
        yield f"link set dev {device} addrgenmode none"
    yield f"link set dev {device} up"
