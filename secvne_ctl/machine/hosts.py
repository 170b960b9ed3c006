"""A host's end of its cable."""

from collections.abc import Iterator
from pathlib import Path

from secvne_ctl.machine import fragment_filter
from secvne_ctl.machine.inventory import Inventory, Kind
from secvne_ctl.machine.ovs import has_kernel_datapath
from secvne_ctl.machine.system import Namespace, add_veth, raise_switch_port, run
from secvne_ctl.model import Host
from secvne_ctl.model.hosts import link_local

_HAS_IPV6 = Path("/proc/sys/net/ipv6").exists()


def add_cable(inventory: Inventory, port: str, device: str, namespace: Namespace, mtu: int) -> None:
    """A veth pair from a switch's port to a device in the host's namespace."""
    with inventory.making(Kind.INTERFACE, port):
        add_veth(port, device, peer_in=namespace)
    if has_kernel_datapath():
        fragment_filter.add(port)
    raise_switch_port(port, mtu)
    # The userspace datapath would pass on segments that are too large, with checksums still to be filled in.
    run("ethtool", "--offload", device, "tx", "off", inside=namespace)


def bringing_up(device: str, mtu: int) -> Iterator[str]:
    """Commands for `ip`. A link-local address of its own making might not be the one that the switch accepts."""
    if _HAS_IPV6:
        yield f"link set dev {device} addrgenmode none"
    yield f"link set dev {device} mtu {mtu} up"


def addressing(host: Host, device: str, mtu: int) -> Iterator[str]:
    yield "link set dev lo up"
    yield f"link set dev {device} address {host.mac}"
    yield from bringing_up(device, mtu)
    for address in host.ips:
        yield f"address add {address} dev {device}" + (" nodad" if address.version == 6 else "")
    if _HAS_IPV6 and mtu >= 1280:
        yield f"address add {link_local(host.mac)}/64 dev {device} nodad"
