"""The tunnel to each neighbour: which kind it is, and making it."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from ipaddress import IPv4Address, IPv6Address

from secvne_ctl.machine.inventory import Inventory, Kind
from secvne_ctl.machine.names import Names
from secvne_ctl.machine.queues import Queue
from secvne_ctl.machine.system import MachineError, raise_switch_port, run
from secvne_ctl.model import Substrate, TunnelClass, hop
from secvne_ctl.model.protection import strength
from secvne_ctl.model.substrate import TAGS, tunnel_overhead
from secvne_ctl.spec.numbering import digest
from secvne_ctl.tunnels import fastd

VXLAN_PORT = 4789


@dataclass(frozen=True)
class Tunnel:
    """All that one end depends on. While this stays the same, a running tunnel is left alone."""

    neighbour: str
    device: str
    port: int
    """The switch's OpenFlow port."""
    tunnel_class: str
    mtu: int
    address: str | None
    """The neighbour's."""
    vni: int | None = None
    """If it is VXLAN. The rest is for fastd."""
    udp_port: int = 0
    remote_udp_port: int = 0
    own_key: str = ""
    peer_key: str = ""

    def may_replace(self, other: "Tunnel") -> bool:
        """Whether the rules for the other are safe with this one in its place."""
        is_as_strong = strength(TunnelClass(self.tunnel_class)) >= strength(TunnelClass(other.tunnel_class))
        return self.neighbour == other.neighbour and is_as_strong

    @property
    def means(self) -> str:
        return (
            f"VXLAN, UDP {VXLAN_PORT}"
            if self.vni
            else f"fastd, UDP {self.udp_port} here and {self.remote_udp_port} there"
        )


def tunnels_of(substrate: Substrate, switch: str, public_key: str) -> list[Tunnel]:
    """Raises MachineError with all that the substrate file lacks."""
    problems: list[str] = []
    tunnels = list(_tunnels(substrate, switch, public_key, problems))
    ports = [tunnel.udp_port for tunnel in tunnels if not tunnel.vni]
    if len(set(ports)) < len(ports):
        problems.append(f"two links of {switch} have `ports` that differ by 32768, and so one UDP port; change one")
    if problems:
        raise MachineError("\n".join(dict.fromkeys(problems)))
    return tunnels


def _tunnels(substrate: Substrate, switch: str, public_key: str, problems: list[str]) -> Iterator[Tunnel]:
    here, devices, mtu = substrate.nodes[switch].machine, Names(substrate).ports, substrate.host_mtu + TAGS
    for link in (link for key, link in substrate.links.items() if switch in key):
        neighbour = link.between[link.between[0] == switch]
        there, kind = substrate.nodes[neighbour].machine, substrate.tunnel_class(link).built
        if not here.address and not there.address:
            problems.append(f"neither {switch} nor {neighbour} has an `address`; one end of a link needs it")
        if there.address and (most := underlay_mtu(there.address)) and most < here.mtu:
            problems.append(f"the way to {neighbour} has an MTU of {most}; give {switch} `mtu: {most}` in every copy")
        common = (
            neighbour,
            devices[switch, neighbour],
            link.port_at(switch),
            str(kind),
            mtu,
            str(there.address) if there.address else None,
        )
        if kind is TunnelClass.PLAIN and all(end.address and end.vxlan for end in (here, there)) and has_vxlan():
            yield Tunnel(*common, vni=1 + digest("\n".join(sorted(link.between))) % (2**24 - 1))
            continue
        if here.key != public_key:
            problems.append(f"{switch} needs this machine's key in the substrate file: `key: {public_key}`")
        if not there.key:
            problems.append(f"{neighbour} has no `key`; `secvne node key {neighbour}` prints it on that machine")
        udp_ports = (fastd.UDP_PORT + link.port_at(end) % 2**15 for end in (switch, neighbour))
        yield Tunnel(*common, None, next(udp_ports), next(udp_ports), public_key, there.key or "")


def queue_of(tunnel: Tunnel, substrate: Substrate, switch: str, names: Names) -> Queue:
    ends = (substrate.nodes[end].machine.address for end in (switch, tunnel.neighbour))
    overhead = tunnel_overhead(max(address.version for address in ends if address))
    bw = substrate.links[hop(switch, tunnel.neighbour)].bw
    return Queue(tunnel.device, names.beside(tunnel.device, "q"), bw, tunnel.mtu, overhead)


def make(tunnel: Tunnel, keys: fastd.KeyPair, inventory: Inventory, record: Callable[[int | None], None]) -> None:
    """Make the device, and start fastd if it needs one. `record` gets the id of that process before it runs."""
    with inventory.making(Kind.INTERFACE, tunnel.device):
        if tunnel.vni:
            way = "id", tunnel.vni, "remote", tunnel.address, "dstport", VXLAN_PORT, "nolearning"
            run("ip", "link", "add", "name", tunnel.device, "type", "vxlan", *way)
            # The userspace datapath would drop frames that the kernel has merged.
            run("ethtool", "--offload", tunnel.device, "gro", "off")
        else:
            # fastd keeps a device that it did not make, so the switch's port outlives it.
            run("ip", "tuntap", "add", "dev", tunnel.device, "mode", "tap")
    raise_switch_port(tunnel.device, tunnel.mtu)
    if tunnel.vni:
        record(None)
        return
    remote = tunnel.address and (f"[{tunnel.address}]" if ":" in tunnel.address else tunnel.address)
    end = fastd.TunnelEnd(
        tunnel_class=TunnelClass(tunnel.tunnel_class),
        device=tunnel.device,
        mtu=tunnel.mtu,
        keys=keys,
        local=f"any:{tunnel.udp_port}",
        peer_key=tunnel.peer_key,
        remote=remote and f"{remote}:{tunnel.remote_udp_port}",
        directory=inventory.files,
    )

    def prepare(pid: int) -> None:
        fastd.prioritise(pid)
        record(pid)

    inventory.spawn(end.with_watchdog(), tunnel.device, prepare, restart=True)


def underlay_mtu(address: IPv4Address | IPv6Address | str) -> int | None:
    """Of the route to an address. None if there is none."""
    if not (routes := json.loads(run("ip", "-json", "route", "get", address, check=False) or "[]")):
        return None
    device = json.loads(run("ip", "-json", "link", "show", "dev", routes[0]["dev"]))[0]
    return int(min([device["mtu"], *(each["mtu"] for each in routes[0].get("metrics", ()) if "mtu" in each)]))


@cache
def has_vxlan() -> bool:
    """Tried in a namespace that ends with the attempt."""
    try:
        run("unshare", "--net", "ip", "link", "add", "type", "vxlan", "id", 1, "dstport", VXLAN_PORT)
    except MachineError:
        return False
    return True
