"""`--shape`, which holds each link to its `bw` and `delay` in each direction.

    bridge ─► queue ─► port ─► (fastd) ─► wire: netem ─► (fastd) ─► port ─► bridge

The queue is the one that every link has, made to hold back reserved frames too. As on a real link, a frame is under way
between the two ports' counters, which is where the controller looks for loss. A port's own root qdisc stays free for
`faults`. netem releases a frame's socket by itself, so unlike a queue it holds up no other port.
"""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

from secvne_ctl.emulation.layout import LinkPlan
from secvne_ctl.machine import queues
from secvne_ctl.machine.inventory import Inventory, Kind
from secvne_ctl.machine.system import add_veth, batch, kernel_accepts, raise_switch_port
from secvne_ctl.model import Hop, called

log = logging.getLogger(__name__)

_MAX_DELAY_MS = 1000
"""ARP between two gateways waits 3 s for an answer."""
_MAX_FRAMES_IN_FLIGHT = 10**6


@dataclass(frozen=True)
class Shaping:
    is_on: bool

    def announce(self) -> None:
        """Log what the links are held to, and what the kernel leaves out."""
        if module := queues.kernel_lacks():
            log.warning("best effort can crowd out reserved traffic: this kernel has no %s", module)
        if self.is_on and module:
            log.warning("links are not held to their bw: this kernel has no %s", module)
        elif self.is_on:
            log.info("links are held to their bw")

    def delay(self, link: LinkPlan) -> float:
        """The milliseconds that the link really gets."""
        return min(link.delay, _MAX_DELAY_MS) if self.is_on and link.delay and _can_delay() else 0

    def warn_of(self, key: Hop, link: LinkPlan) -> None:
        if 0 < self.delay(link) < link.delay:
            log.warning("%s is delayed by only %d ms, the most that the emulation can", called(key), _MAX_DELAY_MS)
        if self.is_on and not link.bw and not queues.kernel_lacks():
            log.warning("%s has no bw, so it carries no tenant's frames", called(key))


def delay_wire(wire: str, ms: float, gateway: int | None = None) -> None:
    """Delay what is sent over a wire, in place of any earlier delay."""
    batch("tc", [_delaying(wire, ms)], inside=gateway)


def add_ports_with_wires(ports: Sequence[str], wires: Sequence[str], mtu: int, inventory: Inventory) -> None:
    """Make the two ports of a plain link. Each is a veth pair, whose far end hands all it gets to that of the other."""
    with inventory.making(Kind.INTERFACE, *wires):
        for port, wire in zip(ports, wires, strict=True):
            add_veth(port, wire)
    for wire, other in (wires, wires[::-1]):
        raise_switch_port(wire, mtu)
        batch("tc", _handing_on(wire, other))


@cache
def _can_delay() -> bool:
    """Logs the answer, once."""
    if not kernel_accepts("tc", _delaying("lo", 1)):
        log.warning("links are not held to their delay: this kernel has no netem")
        return False
    if not kernel_accepts("tc", *_handing_on("lo", "lo")):
        log.warning("links are not held to their delay: this kernel lacks one of clsact, u32 and mirred")
        return False
    log.info("links are held to their delay")
    return True


def _delaying(device: str, ms: float) -> str:
    return f"qdisc replace dev {device} root netem delay {round(ms * 1000)}us limit {_MAX_FRAMES_IN_FLIGHT}"


def _handing_on(device: str, to: str) -> Iterator[str]:
    yield f"qdisc add dev {device} clsact"
    yield f"filter add dev {device} ingress protocol all u32 match u32 0 0 action mirred egress redirect dev {to}"
