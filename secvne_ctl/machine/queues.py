"""The queue at a link's port, which gives best-effort traffic only what reserved traffic leaves of the link.

    bridge ─┬─ best effort ─────────────────► IFB device: htb, second ─┬─► port
            └─ reserved, BFD and probes ─┬─────────────────────────────┘
                                         └─► a copy, to the same htb, first; the IFB device discards it

So nothing that is reserved waits or is dropped here, and its copies take up the time that it needs on the link. To let
the frames themselves through at any rate, htb would have to lend them tokens, and it collects that debt for a minute.

The queue is on a device of its own because of the userspace datapath, which sends to all ports from one socket. Frames
that wait on a port fill that socket's buffer, and every other port then drops. A frame that is redirected as it leaves
is a copy that no socket pays for. Nor does the port count what the queue drops, so the controller sees no loss.
"""

import json
import shutil
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cache

from secvne_ctl.machine import hooks
from secvne_ctl.machine.inventory import Inventory, Kind
from secvne_ctl.machine.system import batch, keep_ip_off, kernel_accepts, run

_SHARE = 0.99
"""Of the link's `bw`. The rest drains what has gathered at a bottleneck further on."""
_ETHERNET_BYTES = 24
"""The preamble, checksum and gap that a cable needs for each frame."""
_LEAST_SHARE = 0.01
"""Best effort always gets this, so that its connections last."""

_USERSPACE_FRAME_BYTES = 600
"""What a best-effort frame counts for at least on the userspace datapath. That pays by the frame, and all that comes
over a link waits for it in one small buffer, from which a flood of short frames would crowd out the reserved ones."""

_MAX_BYTES_PER_SECOND = 10**11 // 8
"""Far more than a software switch can send, and little enough for the kernel's arithmetic."""
_BURST_SECONDS, _MIN_BURST_FRAMES = 0.005, 2
_MAX_BURST_SECONDS = 250
"""The kernel takes a burst as a time, in 32 bits."""
_MIN_QUEUE_FRAMES, _MAX_QUEUE_BYTES = 10, 2**23

_LINK, _RESERVED, _BEST_EFFORT = 1, 2, 3
_QUEUE_SECONDS = {_RESERVED: 0.25, _BEST_EFFORT: 0.05}
"""By htb's class, in the order of service. The first has room for the bursts that the meters allow."""

_PRIORITY = 50000
"""Of our filters on the port. After any that others add, since `tc` numbers those from 49152 down."""

# Classic BPF. `u32` will not do: the kernel datapath keeps the label beside the frame, where it cannot look, and on the
# userspace datapath its offsets depend on how many tags the tenant has put in.
_PROGRAM = (
    (0x20, 0, 0, 0xFFFFF030),  # load whether a tag is kept beside the frame
    (0x15, 2, 0, 0),  # if none is, skip two
    (0x20, 0, 0, 0xFFFFF02C),  # load that tag
    (0x05, 0, 0, 1),  # skip one
    (0x28, 0, 0, 14),  # load the first tag in the frame
    (0x45, 0, 1, 0x8000),  # if its priority is below 4, skip one
    (0x06, 0, 0, 0),  # no match
    (0x06, 0, 0, 0xFFFFFFFF),  # a match
)
_IS_BEST_EFFORT = f"protocol 802.1ad {hooks.bytecode(_PROGRAM)}"


@dataclass(frozen=True)
class Queue:
    port: str
    device: str
    bw: float
    mtu: int
    overhead: int
    """The bytes that the link's tunnel adds to each frame."""
    is_userspace: bool = False
    is_bottleneck: bool = False
    """It stands in for a real link of exactly this `bw`, and so holds back reserved frames too."""

    @property
    def bytes_per_second(self) -> int:
        if self.is_bottleneck:
            return min(round(self.bw * 10**6 / 8), _MAX_BYTES_PER_SECOND)
        # A link with no `bw` has no reservation to protect.
        return min(round(_SHARE * self.bw * 10**6 / 8) or _MAX_BYTES_PER_SECOND, _MAX_BYTES_PER_SECOND)


def add(queues: Collection[Queue], inventory: Inventory) -> None:
    """Make each queue, and only then lead its port's frames into it. A running port should have its hook already."""
    devices = [queue.device for queue in queues]
    with inventory.making(Kind.INTERFACE, *devices):
        batch("ip", (f"link add name {device} type ifb" for device in devices))
    # While a device is down, the kernel changes its qdisc without a pause.
    batch("tc", (command for queue in queues for command in _building(queue)))
    for device in devices:
        keep_ip_off(device)
    batch("ip", (f"link set dev {device} up" for device in devices))
    places = hooks.places()
    batch("tc", (command for queue in queues for command in _diverting(queue, places.get(queue.port))))


def set_rates(queues: Collection[Queue]) -> None:
    """Give running queues their new `bw` and overhead. They keep the frames that wait."""
    batch("tc", (command for queue in queues for command in _rating(queue)))


def is_in_place(queue: Queue) -> bool:
    """Whether the port's frames go to the queue, and that is there to take them."""
    filters, qdiscs, links = (
        json.loads(run(*command, check=False) or "[]")
        for command in (
            ("tc", "-json", "filter", "show", "dev", queue.port, "egress"),
            ("tc", "-json", "qdisc", "show", "dev", queue.device),
            ("ip", "-json", "link", "show", "dev", queue.device),
        )
    )
    targets = [action.get("to_dev") for each in filters for action in each.get("options", {}).get("actions", ())]
    is_up = any("UP" in link["flags"] for link in links)
    return is_up and targets.count(queue.device) == 2 and any(each["kind"] == "htb" for each in qdiscs)


@cache
def kernel_lacks() -> str | None:
    """The first module that the queues need and this kernel does not have."""
    if shutil.which("modprobe"):
        # Loaded on demand, the module would make two devices that nobody removes.
        run("modprobe", "--quiet", "ifb", "numifbs=0", check=False)
    if not kernel_accepts("ip", "link add type ifb"):
        return "ifb"
    trial = Queue("lo", "lo", bw=1, mtu=1500, overhead=0)
    (root, *_, sorting), (hook, diverting, _) = _building(trial), _diverting(trial, None)
    needs = {"sch_htb": root, "cls_bpf": sorting, "sch_ingress": hook, "act_mirred": diverting}
    commands = list(needs.values())
    if kernel_accepts("tc", *commands):
        return None
    return next((name for count, name in enumerate(needs, 1) if not kernel_accepts("tc", *commands[:count])), None)


def _building(queue: Queue) -> Iterator[str]:
    yield f"qdisc add dev {queue.device} root handle 1: htb default {_RESERVED}"
    yield from _rating(queue)
    yield f"filter add dev {queue.device} parent 1: {_IS_BEST_EFFORT} classid 1:{_BEST_EFFORT}"


def _rating(queue: Queue) -> Iterator[str]:
    """Each class borrows nearly all its rate from the link's, and htb lends strictly by priority."""
    rate, frame = max(queue.bytes_per_second, 1), 14 + queue.mtu
    overhead = 0 if queue.is_bottleneck else queue.overhead + _ETHERNET_BYTES
    common = f"ceil {rate}bps cburst {_burst(rate, frame)} overhead {overhead} quantum {frame}"

    def htb_class(parent: int, number: int, own: int) -> str:
        place = f"dev {queue.device} parent 1:{parent} classid 1:{number}"
        return f"class replace {place} htb rate {own}bps burst {_burst(own, frame)} {common}"

    yield htb_class(0, _LINK, rate)
    for priority, (number, seconds) in enumerate(_QUEUE_SECONDS.items()):
        size = min(max(round(rate * seconds), _MIN_QUEUE_FRAMES * frame), _MAX_QUEUE_BYTES)
        limit = size if queue.bytes_per_second else 0
        least = _USERSPACE_FRAME_BYTES if queue.is_userspace and number == _BEST_EFFORT else 0
        yield f"{htb_class(_LINK, number, max(round(rate * _LEAST_SHARE), 1))} prio {priority} mpu {least}"
        yield f"qdisc replace dev {queue.device} parent 1:{number} handle {number}: bfifo limit {limit}"


def _burst(rate: int, frame: int) -> int:
    return min(max(round(rate * _BURST_SECONDS), _MIN_BURST_FRAMES * frame), rate * _MAX_BURST_SECONDS)


def _diverting(queue: Queue, place: str | None) -> Iterator[str]:
    """`place` is that of the port's hook, if it has one."""
    if not place:
        yield f"qdisc add dev {queue.port} clsact"
    protocol, verb = ("802.1ad", "redirect") if queue.is_bottleneck else ("all", "mirror")
    filters = (_IS_BEST_EFFORT, "redirect"), (f"protocol {protocol} {hooks.ANY_FRAME}", verb)
    for priority, (frames, action) in enumerate(filters, _PRIORITY):
        where = f"{place or f'dev {queue.port} egress'} prio {priority} handle 1"
        yield f"filter replace {where} {frames} action mirred egress {action} dev {queue.device}"
