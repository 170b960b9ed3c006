"""The `clsact` qdisc, which is the hook for filters on what a port sends and receives."""

import json
import socket
from collections.abc import Sequence

from secvne_ctl.machine.inventory import Inventory, Kind
from secvne_ctl.machine.system import batch, eventually, interface_index, kernel_accepts, raise_switch_port, run

ANY_FRAME = 'bpf bytecode "1,6 0 0 4294967295"'
"""A classifier, whose one instruction returns a match."""

_FIRST_BLOCK = 0x5EC00000
_FILLER = bytes(60_000)
_HOLDING = "root handle 1: tbf rate 17kbps burst 70000 limit 64mb"
"""It takes a frame of any size. One filler passes, and the next then blocks it for 3 s."""
_PASSING = "root handle 1: tbf rate 100gbit burst 64mb limit 64mb"
_DRAIN_SECONDS = 4


def bytecode(program: Sequence[tuple[int, int, int, int]]) -> str:
    """A classifier for `tc`, from a program in classic BPF."""
    steps = ",".join(" ".join(map(str, step)) for step in program)
    return f'bpf bytecode "{len(program)},{steps}"'


def places() -> dict[str, str]:
    """For each device that has the hook, how `tc filter` addresses it."""
    return {
        each["dev"]: f"block {each['egress_block']}" if "egress_block" in each else f"dev {each['dev']} egress"
        for each in json.loads(run("tc", "-json", "qdisc"))
        if each["kind"] == "clsact"
    }


def add_under_traffic(port: str, spare: str, inventory: Inventory) -> None:
    """Give a running port the hook, and lose none of its frames. `spare` is a name for a device that is needed briefly.

    The kernel drops all that a device sends while it adds a qdisc to it. But the filters of a shared block are in force
    from just before that, so one of them can lead the frames aside, to wait in the spare device.
    """
    block = _FIRST_BLOCK + (interface_index(port) or 0)
    try:
        if port not in places() and kernel_accepts("tc", f"qdisc add dev lo {_HOLDING}"):
            _add_spare(spare, block, inventory)
            _add_while_holding(port, spare, block)
    finally:
        # Also one that a killed command has left.
        if inventory.has(Kind.INTERFACE, spare):
            run("tc", "filter", "delete", "block", block, "prio", 1, check=False)
            eventually(lambda: not _backlog(spare), _DRAIN_SECONDS)
            inventory.remove(Kind.INTERFACE, spare)


def _add_spare(spare: str, block: int, inventory: Inventory) -> None:
    with inventory.making(Kind.INTERFACE, spare):
        run("ip", "link", "add", "name", spare, "type", "ifb")
    raise_switch_port(spare, len(_FILLER))
    commands = [
        f"qdisc add dev {spare} {_HOLDING}",
        # A block lasts only while a qdisc has it. Nothing ever comes in here.
        f"qdisc add dev {spare} ingress_block {block} clsact",
        f"filter add block {block} prio 1 protocol all {ANY_FRAME} action mirred egress redirect dev {spare}",
    ]
    batch("tc", commands)


def _add_while_holding(port: str, spare: str, block: int) -> None:
    with socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as fillers:
        fillers.bind((spare, 0))
        for _ in range(2):
            fillers.send(_FILLER)
        batch("tc", [f"qdisc add dev {port} egress_block {block} clsact", f"qdisc change dev {spare} {_PASSING}"])
        # It looks at its new rate only when the next frame comes.
        fillers.send(_FILLER)


def _backlog(device: str) -> int:
    return sum(each["qlen"] for each in json.loads(run("tc", "-json", "-statistics", "qdisc", "show", "dev", device)))
