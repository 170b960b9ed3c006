"""Holds each link to its `bw` and `delay`, in each direction, at the port that sends.

    bridge ─► port ─┬─ labelled ─► the port's IFB device: tbf ─┬─► the port's root qdisc: netem ─► veth or tunnel
                    └─ BFD and probes ─────────────────────────┘

The queue is on a device of its own because of the userspace datapath, which sends to all ports from one socket. Frames
that wait on a port fill that socket's buffer, and every other port then drops. A redirected frame is a copy that no
socket pays for, and netem releases the socket by itself.
"""

import logging
import shutil
from collections.abc import Collection, Iterator

from secvne_ctl.machine.inventory import Inventory, Kind
from secvne_ctl.machine.names import Names
from secvne_ctl.machine.system import MachineError, batch, raise_switch_port, run
from secvne_ctl.model import Substrate, called
from secvne_ctl.model.substrate import ETHERNET_MTU, TAGS

log = logging.getLogger(__name__)

MAX_DELAY_MS = 5000
"""BFD has to cross a link three times before the emulation is ready."""

_MAX_BYTES_PER_SECOND = 10**11 // 8
"""Far more than an emulation can send, and little enough for the kernel's arithmetic."""
_FRAME_BYTES = 14 + TAGS + ETHERNET_MTU
_BURST_SECONDS, _MIN_BURST_BYTES = 0.01, 2 * _FRAME_BYTES
_QUEUE_SECONDS, _MIN_QUEUE_BYTES = 0.05, 10 * _FRAME_BYTES
_MAX_FRAMES_IN_FLIGHT = 10**6


def shape(substrate: Substrate, names: Names, inventory: Inventory) -> dict[str, float]:
    """Shape every link as far as the kernel can, and log what is left out. Returns each delayed port's delay in ms.

    Call it once Open vSwitch has the ports, since it resets the root qdisc of a port that it adds.
    """
    _hold_to_bandwidths(substrate, names, inventory)
    return _hold_to_delays(substrate, names)


def delaying(port: str, ms: float) -> str:
    """The command for `tc` that delays a port, in place of whatever root qdisc it has."""
    return f"qdisc replace dev {port} root handle 1: netem delay {round(ms * 1000)}us limit {_MAX_FRAMES_IN_FLIGHT}"


def _hold_to_bandwidths(substrate: Substrate, names: Names, inventory: Inventory) -> None:
    if not _can_limit():
        log.warning("links are not held to their bw: this kernel lacks one of ifb, tbf, clsact, u32 and mirred")
        return
    queues: dict[str, str] = {}
    rates: dict[str, int] = {}
    for key, link in substrate.links.items():
        rate = min(round(link.bw * 10**6 / 8), _MAX_BYTES_PER_SECOND)
        if not rate:
            log.warning("%s has no bw, so it carries no tenant's frames", called(key))
        for port in names.ends(key):
            queues[port], rates[port] = names.claim_queue(port), rate
    _add_queues(inventory, queues.values())
    batch("tc", (command for port, queue in queues.items() for command in _limiting(port, queue, rates[port])))
    log.info("links are held to their bw")


def _hold_to_delays(substrate: Substrate, names: Names) -> dict[str, float]:
    if not substrate.has_delays:
        return {}
    if not _kernel_accepts("tc", delaying("lo", 1)):
        log.warning("links are not held to their delay: this kernel has no netem")
        return {}
    delays: dict[str, float] = {}
    for key, link in substrate.links.items():
        if link.delay > MAX_DELAY_MS:
            log.warning("%s is delayed by only %d ms, the most that the emulation can", called(key), MAX_DELAY_MS)
        if link.delay:
            delays |= dict.fromkeys(names.ends(key), min(link.delay, MAX_DELAY_MS))
    batch("tc", (delaying(port, ms) for port, ms in delays.items()))
    log.info("links are held to their delay")
    return delays


def _add_queues(inventory: Inventory, queues: Collection[str]) -> None:
    with inventory.making(Kind.INTERFACE, *queues):
        batch("ip", (f"link add name {queue} type ifb" for queue in queues))
    for queue in queues:
        raise_switch_port(queue, ETHERNET_MTU + TAGS)


def _limiting(port: str, queue: str, bytes_per_second: int) -> Iterator[str]:
    """Commands for `tc`. BFD has no label and so passes the queue by, as a router's own traffic would."""
    burst = max(round(bytes_per_second * _BURST_SECONDS), _MIN_BURST_BYTES)
    limit = max(round(bytes_per_second * _QUEUE_SECONDS), _MIN_QUEUE_BYTES)
    qdisc = f"tbf rate {8 * bytes_per_second}bit burst {burst} limit {limit}" if bytes_per_second else "pfifo limit 0"
    yield f"qdisc add dev {queue} root {qdisc}"
    yield f"qdisc add dev {port} clsact"
    yield f"filter add dev {port} egress protocol 802.1ad u32 match u32 0 0 action mirred egress redirect dev {queue}"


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
