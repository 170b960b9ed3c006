"""How each kind of thing is removed. Each function tries all that it is given, and returns why any has stayed."""

import contextlib
import os
import select
import signal
from collections.abc import Sequence
from pathlib import Path

from secvne_ctl.machine.system import KERNEL_DATAPATH, MachineError, batch, interface_index, run

_DYING_SECONDS = 5


def processes(pids: Sequence[str]) -> dict[str, str]:
    """End each with its group, and wait until the ports and devices of all its members are free."""
    handles = {}
    groups = set(map(int, pids))
    for group in groups:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(group, signal.SIGKILL)
    for pid in (int(entry.name) for entry in Path("/proc").glob("[0-9]*")):
        with contextlib.suppress(ProcessLookupError):
            if (group := os.getpgid(pid)) in groups:
                handles[os.pidfd_open(pid)] = group
    causes = {}
    for handle, group in handles.items():
        ended = select.poll()
        ended.register(handle, select.POLLIN)
        if not ended.poll(_DYING_SECONDS * 1000):
            causes[str(group)] = f"it is still there {_DYING_SECONDS} s after SIGKILL"
        os.close(handle)
    return causes


def namespaces(names: Sequence[str]) -> dict[str, str]:
    return _one_by_one(names, "ip", "netns", "delete")


def datapaths(names: Sequence[str]) -> dict[str, str]:
    return _one_by_one(names, "ovs-dpctl", "del-dp")


def interfaces(names: Sequence[str]) -> dict[str, str]:
    # The kernel pauses for each deletion, but only once for a group.
    group = 2**30 + os.getpid()
    with contextlib.suppress(MachineError):
        batch("ip", [*(f"link set dev {name} group {group}" for name in names), f"link delete group {group}"])
    # It refuses the whole group if one cannot go that way, such as a bridge's own port, which its datapath must drop.
    causes = _one_by_one([name for name in names if interface_index(name)], "ip", "link", "delete", "dev")
    still_there = _one_by_one(list(causes), "ovs-dpctl", "del-if", KERNEL_DATAPATH)
    return {name: causes[name] for name in still_there if interface_index(name)}


def _one_by_one(names: Sequence[str], *command: str) -> dict[str, str]:
    causes = {}
    for name in names:
        try:
            run(*command, name)
        except MachineError as error:
            causes[name] = str(error)
    return causes
