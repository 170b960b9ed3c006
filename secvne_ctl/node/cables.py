"""What is in a host's port on the bridge: a cable to a namespace or to an interface, or a spare's placeholder."""

import fcntl
import json
import re
import shlex
import struct
from collections.abc import Mapping
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import IO, Any

from secvne_ctl.machine import hooks, ovs
from secvne_ctl.machine.addressing import HAS_IPV6, Addressing, Interface, setting_up
from secvne_ctl.machine.hosts import add_cable
from secvne_ctl.machine.inventory import Kind
from secvne_ctl.machine.ovs import vsctl
from secvne_ctl.machine.system import MachineError, batch, interface_index, raise_switch_port, run
from secvne_ctl.model.ports import spare_port_address
from secvne_ctl.node.attachments import Attachment, Cable, Progress
from secvne_ctl.node.switch import Node
from secvne_ctl.node.workloads import Whereabouts

_TUNSETIFF, _TAP_WITHOUT_HEADER = 0x400454CA, 0x1002
_PRIORITY = 0x5EC
"""Of our filter on an interface, which may have others."""
OWN_NAMESPACE = "that is this machine's own network namespace; a host needs another"


def plug(node: Node, attachment: Attachment, progress: Progress, found: Whereabouts) -> None:
    """Give the workload a cable. One that leads to it already is kept, as from an earlier version's `attach`."""
    assert found.identity
    if found.namespace and (device := end_in(attachment.port, found.namespace)):
        progress.cable = Cable(found.identity, device, progress.cable.addressing if progress.cable else None)
        configure(attachment, progress.cable, found.namespace)
        keep_on_bridge(node, attachment, progress, ovs.port_numbers())
        return
    cable = progress.cable
    if cable and cable.is_to_interface and cable.identity == found.identity and interface_index(attachment.port):
        return
    # The port of a namespace that has ended is still there, and the userspace datapath would go on reading its device.
    unplug(node, attachment.port, progress)
    try:
        if found.namespace:
            progress.cable = _into_namespace(node, attachment, found.identity, found.namespace)
        else:
            check_interface(attachment.workload.name, attachment.addressing.mtu)
            progress.cable = Cable(found.identity, attachment.workload.name, is_to_interface=True, has_carrier=False)
            _onto_interface(node, attachment)
            show_carrier(attachment.port, progress.cable, found.is_running)
        _add_port(node, attachment, progress)
    except BaseException:
        unplug(node, attachment.port, progress)
        raise


def unplug(node: Node, port: str, progress: Progress | None = None) -> None:
    """The port goes, whatever is in it."""
    vsctl("--if-exists", "del-port", port)
    if progress:
        give_back(progress)
    node.inventory.remove(Kind.INTERFACE, port)


def give_back(progress: Progress) -> None:
    """Forget its cable. If that leads to an interface, the machine gets the frames from there again."""
    cable, progress.cable = progress.cable, None
    if cable and cable.is_to_interface and interface_index(cable.device) == cable.identity:
        run("tc", "filter", "delete", "dev", cable.device, "ingress", "prio", _PRIORITY, check=False)
        run("ip", "link", "set", "dev", cable.device, "promisc", "off", check=False)


def hold_place(node: Node, attachment: Attachment, progress: Progress) -> IO[bytes]:
    """Tell the controller that the workload can be started. The device lasts only while the returned file is open."""
    unplug(node, port := attachment.port, progress)
    with node.inventory.making(Kind.INTERFACE, port):
        tap = open_tap(port)
    try:
        run("ip", "link", "set", "dev", port, "address", spare_port_address(port))
        _add_port(node, attachment, progress)
    except BaseException:
        tap.close()
        raise
    return tap


def open_tap(name: str) -> IO[bytes]:
    tap = Path("/dev/net/tun").open("r+b", buffering=0)  # noqa: SIM115 (the caller closes it)
    fcntl.ioctl(tap, _TUNSETIFF, struct.pack("16sH22x", name.encode(), _TAP_WITHOUT_HEADER))
    return tap


def keep_on_bridge(node: Node, attachment: Attachment, progress: Progress, numbers: Mapping[str, int]) -> None:
    if attachment.port in numbers:
        progress.number = numbers[attachment.port]
    else:
        vsctl("--if-exists", "del-port", attachment.port)
        _add_port(node, attachment, progress)


def _add_port(node: Node, attachment: Attachment, progress: Progress) -> None:
    """Under its last number if that is free, so that the rules in the switch hold for it even with no controller."""
    port, marks = attachment.port, {"secvne": "host", "host": str(attachment), "side": attachment.side}
    settings = [f"external_ids:{key}={json.dumps(value)}" for key, value in marks.items()]
    if progress.number and progress.number not in ovs.port_numbers().values():
        settings.append(f"ofport_request={progress.number}")
    vsctl("add-port", node.bridge, port, "--", "set", "Interface", port, *settings)
    # A link that is given this number must be able to take it.
    number = vsctl("get", "Interface", port, "ofport", "--", "clear", "Interface", port, "ofport_request").strip()
    if not number.isdecimal():
        raise MachineError(f"Open vSwitch cannot use its port: {vsctl('get', 'Interface', port, 'error').strip()}")
    progress.number = int(number)


def configure(attachment: Attachment, cable: Cable, namespace: Path) -> None:
    """Give the workload's end what it lacks, and take what it is no longer to have. One that is down stays so."""
    wanted, found = given(attachment), Interface.read(cable.device, namespace)
    if found.is_up and (wanted != cable.addressing or wanted.lacks(found)):
        if not cable.addressing or cable.addressing.mtu != wanted.mtu:
            raise_switch_port(attachment.port, wanted.mtu)
        # Or a floating address would go with the old one in its subnet.
        _set(namespace, f"ipv4/conf/{cable.device}/promote_secondaries", 1)
        batch("ip", found.commands(wanted, cable.addressing), inside=namespace)
    if found.is_up or not cable.addressing:
        cable.addressing = wanted


def given(attachment: Attachment) -> Addressing:
    """What we are to configure."""
    return attachment.addressing if attachment.sets_addresses else replace(attachment.addressing, ips=(), gateways=())


def show_carrier(port: str, cable: Cable, has_carrier: bool) -> None:
    """Have a port show the carrier of the interface that it leads to."""
    if cable.has_carrier != has_carrier:
        run("ip", "link", "set", "dev", _peer(port), "up" if has_carrier else "down")
        cable.has_carrier = has_carrier


def end_in(port: str, namespace: Path) -> str | None:
    """The device in this namespace that is the other end of a port's cable, if there is one."""
    ours = _links("dev", port) if interface_index(port) else []
    ends = [(each.get("link_index"), each["ifindex"]) for each in ours]
    # Its name goes into commands, and the workload may have changed it.
    theirs = [each for each in _links(inside=namespace) if re.fullmatch("eth[0-9]+", each["ifname"])] if ends else []
    return next((each["ifname"] for each in theirs if (each["ifindex"], each.get("link_index")) in ends), None)


def check_interface(name: str, mtu: int) -> None:
    """Raises MachineError for one that the machine uses itself, since it would get no more frames."""
    [link] = json.loads(run("ip", "-json", "address", "show", "dev", name))
    if link["link_type"] != "ether":
        raise MachineError(f"{name} is no Ethernet interface")
    addresses = [each["local"] for each in link["addr_info"] if (each["family"], each["scope"]) != ("inet6", "link")]
    # The ends of a veth pair name each other.
    above = [each["ifname"] for each in _links() if each.get("link") == name and each["ifname"] != link.get("link")]
    if addresses or above:
        use = f"has the address {addresses[0]}" if addresses else f"carries {above[0]}"
        raise MachineError(f"this machine uses {name}, which {use}; a host needs an interface of its own")
    if "master" in link or name in ovs.port_numbers():
        raise MachineError(f"{name} is a port of {link.get('master', 'Open vSwitch')}; take it out of that first")
    if link["mtu"] < mtu:
        raise MachineError(f"{name} has an MTU of {link['mtu']}, and the network needs {mtu}")


def _into_namespace(node: Node, attachment: Attachment, identity: int, namespace: Path) -> Cable:
    if namespace.samefile("/proc/self/ns/net"):
        raise MachineError(OWN_NAMESPACE)
    taken = {link["ifname"] for link in _links(inside=namespace)}
    device, wanted = next(name for number in count() if (name := f"eth{number}") not in taken), given(attachment)
    add_cable(node.inventory, attachment.port, device, namespace, wanted.mtu)
    if HAS_IPV6:
        # Docker turns it off in a container that has no IPv6 from Docker.
        _set(namespace, f"ipv6/conf/{device}/disable_ipv6", 0)
    batch("ip", setting_up(device, wanted), inside=namespace)
    return Cable(identity, device, wanted)


def _onto_interface(node: Node, attachment: Attachment) -> None:
    """The interface keeps its name, so the port is one end of a veth pair, and filters join the other end to it.

    They take every frame before the machine's own stack sees it. The kernel finishes offloaded frames at the pair.
    """
    device, peer, mtu = attachment.workload.name, _peer(attachment.port), attachment.addressing.mtu
    add_cable(node.inventory, attachment.port, peer, None, mtu)
    raise_switch_port(peer, mtu)
    run("ip", "link", "set", "dev", peer, "down")
    run("ip", "link", "set", "dev", device, "promisc", "on", "up")
    hooked = hooks.places()
    for source, target in ((peer, device), (device, peer)):
        if source not in hooked:
            run("tc", "qdisc", "add", "dev", source, "clsact")
        frames = "ingress", "prio", _PRIORITY, "handle", 1, "protocol", "all", *shlex.split(hooks.ANY_FRAME)
        run("tc", "filter", "replace", "dev", source, *frames, "action", "mirred", "egress", "redirect", "dev", target)


def _set(namespace: Path, setting: str, value: int) -> None:
    run("tee", f"/proc/sys/net/{setting}", inside=namespace, script=str(value), check=False)


def _peer(port: str) -> str:
    return f"vp{port[2:]}"


def _links(*which: str, inside: Path | None = None) -> list[dict[str, Any]]:
    return list(json.loads(run("ip", "-json", "link", "show", *which, inside=inside), strict=False))
