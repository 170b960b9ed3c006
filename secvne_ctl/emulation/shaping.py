"""Holds each link to its `bw` and `delay`, in each direction.

    bridge ─┬─ labelled ─► IFB device: tbf ─┬─► port ─► (fastd) ─► wire: netem ─► (fastd) ─► port ─► bridge
            └─ BFD and probes ──────────────┘

As on a real link, what the queue drops is never counted as sent, and a frame is under way between the two ports'
counters, which is where the controller looks for loss. A port's own root qdisc stays free for `faults`.

The queue is on a device of its own because of the userspace datapath, which sends to all ports from one socket. Frames
that wait on a port fill that socket's buffer, and every other port then drops. A frame that is redirected as it leaves
is a copy that no socket pays for, and netem releases the socket by itself.
"""

import logging
import shutil
from collections.abc import Iterator

from secvne_ctl.machine.inventory import Inventory, Kind
from secvne_ctl.machine.names import Names
from secvne_ctl.machine.system import MachineError, add_veth, batch, raise_switch_port, run
from secvne_ctl.model import Link, Substrate, called
from secvne_ctl.model.substrate import ETHERNET_MTU, TAGS

log = logging.getLogger(__name__)

_MTU = ETHERNET_MTU + TAGS
_FRAME_BYTES = 14 + _MTU
_MAX_BYTES_PER_SECOND = 10**11 // 8
"""Far more than an emulation can send, and little enough for the kernel's arithmetic."""
_BURST_SECONDS, _MIN_BURST_BYTES = 0.01, 2 * _FRAME_BYTES
_QUEUE_SECONDS, _MIN_QUEUE_BYTES = 0.05, 10 * _FRAME_BYTES
_MAX_DELAY_MS = 1000
"""ARP between two gateways waits 3 s for an answer."""
_MAX_FRAMES_IN_FLIGHT = 10**6


def possible_delays(substrate: Substrate) -> dict[Link, float]:
    """The links that can be delayed, each with its milliseconds. Logs what is left out."""
    if not substrate.has_delays:
        return {}
    if not _kernel_accepts("tc", _delaying("lo", 1)):
        log.warning("links are not held to their delay: this kernel has no netem")
        return {}
    if not _kernel_accepts("tc", *_redirecting("lo", "ingress", "all", to="lo")):
        log.warning("links are not held to their delay: this kernel lacks one of clsact, u32 and mirred")
        return {}
    log.info("links are held to their delay")
    for key, link in substrate.links.items():
        if link.delay > _MAX_DELAY_MS:
            log.warning("%s is delayed by only %d ms, the most that the emulation can", called(key), _MAX_DELAY_MS)
    return {link: min(link.delay, _MAX_DELAY_MS) for link in substrate.links.values() if link.delay}


def delay_wire(wire: str, ms: float, gateway: int) -> None:
    """Delay what a gateway sends over one of its wires."""
    batch("tc", [_delaying(wire, ms)], inside=gateway)


def add_delayed_ports(ports: tuple[str, str], ms: float, names: Names, inventory: Inventory) -> None:
    """Make the two ports of a plain link. Each is a veth pair, whose far end hands all it gets to that of the other."""
    wires = [names.claim_beside(port, "w") for port in ports]
    with inventory.making(Kind.INTERFACE, *wires):
        for port, wire in zip(ports, wires, strict=True):
            add_veth(port, wire)
    for wire, other in (wires, reversed(wires)):
        raise_switch_port(wire, _MTU)
        batch("tc", [_delaying(wire, ms), *_redirecting(wire, "ingress", "all", to=other)])


def limit_bandwidths(substrate: Substrate, names: Names, inventory: Inventory) -> None:
    """Give every port a queue that drains at its link's `bw`. Logs what is left out."""
    if not _can_limit():
        log.warning("links are not held to their bw: this kernel lacks one of ifb, tbf, clsact, u32 and mirred")
        return
    log.info("links are held to their bw")
    queues = {port: names.claim_beside(port, "q") for port in names.ports.values()}
    with inventory.making(Kind.INTERFACE, *queues.values()):
        batch("ip", (f"link add name {queue} type ifb" for queue in queues.values()))
    commands: list[str] = []
    for key, link in substrate.links.items():
        if not (rate := min(round(link.bw * 10**6 / 8), _MAX_BYTES_PER_SECOND)):
            log.warning("%s has no bw, so it carries no tenant's frames", called(key))
        for port in names.ends(key):
            raise_switch_port(queues[port], _MTU)
            commands += _limiting(port, queues[port], rate)
    batch("tc", commands)


def _delaying(device: str, ms: float) -> str:
    return f"qdisc add dev {device} root netem delay {round(ms * 1000)}us limit {_MAX_FRAMES_IN_FLIGHT}"


def _limiting(port: str, queue: str, bytes_per_second: int) -> Iterator[str]:
    """Commands for `tc`. BFD has no label and so passes the queue by, as a router's own traffic would."""
    burst = max(round(bytes_per_second * _BURST_SECONDS), _MIN_BURST_BYTES)
    limit = max(round(bytes_per_second * _QUEUE_SECONDS), _MIN_QUEUE_BYTES)
    qdisc = f"tbf rate {8 * bytes_per_second}bit burst {burst} limit {limit}" if bytes_per_second else "pfifo limit 0"
    yield f"qdisc add dev {queue} root {qdisc}"
    yield from _redirecting(port, "egress", "802.1ad", to=queue)


def _redirecting(device: str, way: str, protocol: str, to: str) -> Iterator[str]:
    yield f"qdisc add dev {device} clsact"
    yield f"filter add dev {device} {way} protocol {protocol} u32 match u32 0 0 action mirred egress redirect dev {to}"


def _can_limit() -> bool:
    if shutil.which("modprobe"):
        # Loaded on demand, the module would make two devices that nobody removes.
        run("modprobe", "--quiet", "ifb", "numifbs=0", check=False)
    return _kernel_accepts("ip", "link add type ifb") and _kernel_accepts("tc", *_limiting("lo", "lo", 1000))


def _kernel_accepts(tool: str, *commands: str) -> bool:
    """Try commands of `ip` or `tc` in a network namespace that ends with them."""
    try:
        run("unshare", "--net", tool, "-batch", "-", script="".join(f"{command}\n" for command in commands))
    except MachineError:
        return False
    return True
