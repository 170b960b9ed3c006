"""A host's end of its cable."""

from secvne_ctl.machine import fragment_filter
from secvne_ctl.machine.inventory import Inventory, Kind
from secvne_ctl.machine.ovs import has_kernel_datapath
from secvne_ctl.machine.system import Namespace, add_veth, raise_switch_port, run


def add_cable(inventory: Inventory, port: str, device: str, namespace: Namespace | None, mtu: int) -> None:
    """A veth pair from a switch's port to a device in the host's namespace, or with None in ours."""
    with inventory.making(Kind.INTERFACE, port):
        add_veth(port, device, peer_in=namespace)
    if has_kernel_datapath():
        fragment_filter.add(port)
    raise_switch_port(port, mtu)
    # The userspace datapath would pass on segments that are too large, with checksums still to be filled in.
    run("ethtool", "--offload", device, "tx", "off", inside=namespace)
