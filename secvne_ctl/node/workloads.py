"""The kinds of workload, and finding out where each one is now."""

import contextlib
import math
import time
from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from enum import StrEnum
from pathlib import Path

from secvne_ctl.machine.inventory import Kind, identity
from secvne_ctl.machine.system import MachineError, has_carrier, interface_index
from secvne_ctl.node.containers import Container, Engine

_LOOK_SECONDS = 2.0
"""Between costly searches for a workload that does not run, unless it has only just stopped."""
_RESTART_SECONDS = 10.0
"""For so long it may be restarting."""


class Way(StrEnum):
    """How a workload is named to `attach`."""

    NETNS = "namespace"
    PID = "process"
    CONTAINER = "container"
    INTERFACE = "interface"


@dataclass(frozen=True)
class Workload:
    way: Way
    name: str
    start: tuple[str, ...] = ()
    """The command that starts it. It is the operator's, or the engine's."""
    engine: Engine | None = None
    process: str | None = None
    """What tells the process from a later one with its id."""

    def __str__(self) -> str:
        return f"{self.way} {self.name}"


@dataclass(frozen=True)
class Whereabouts:
    identity: int | None = None
    """The inode of its namespace, or the index of its interface. None if it has none now."""
    namespace: Path | None = None
    absence: str | None = None
    """Why it does not count as running."""
    problem: str | None = None
    """Why it cannot be started, or does not work although it runs."""
    is_known: bool = True
    """False if its engine does not answer."""
    witness: Path | None = None
    """The namespace as one of its processes has it. While that is the same, there is no need to search again."""

    @property
    def is_running(self) -> bool:
        return self.absence is None

    @property
    def still_holds(self) -> bool:
        return self.witness is not None and _inode(self.witness) == self.identity


class Finder:
    """It remembers, since asking a container engine takes a process, and finding a namespace's processes a search."""

    def __init__(self) -> None:
        self._last: dict[Workload, Whereabouts] = {}
        self._looked_at: dict[Workload, float] = {}
        self._ran_at: dict[Workload, float] = {}

    def find(self, workloads: Collection[Workload], expected: Collection[Workload] = ()) -> dict[Workload, Whereabouts]:
        """Those that are `expected` to run are looked for again, even if they have only just been found stopped."""
        now = time.monotonic()
        due = [each for each in workloads if self._is_due(each, now, each in expected)]
        found = self._last | dict(_containers([each for each in due if each.engine]))
        found |= {each: _find(each) for each in due if not each.engine}
        self._last = {each: found[each] for each in workloads}
        self._looked_at = {each: self._looked_at.get(each, now) for each in workloads}
        self._looked_at |= dict.fromkeys(due, time.monotonic())
        self._ran_at = {w: now if found[w].is_running else self._ran_at.get(w, -math.inf) for w in workloads}
        return self._last

    def _is_due(self, workload: Workload, now: float, is_expected: bool) -> bool:
        if not (last := self._last.get(workload)) or not workload.start or workload.way is Way.INTERFACE:
            return True
        if last.is_running:
            return not last.still_holds
        is_urgent = is_expected or now < self._ran_at[workload] + _RESTART_SECONDS
        return (is_urgent and last.is_known) or now >= self._looked_at[workload] + _LOOK_SECONDS


def locate(workload: Workload) -> Whereabouts:
    return Finder().find([workload])[workload]


def _find(workload: Workload) -> Whereabouts:
    if workload.way is Way.INTERFACE:
        if not (index := interface_index(workload.name)):
            return Whereabouts(absence="its interface does not exist")
        return Whereabouts(index, absence=None if has_carrier(workload.name) else "its interface has no carrier")
    if workload.way is Way.PID:
        if identity(Kind.PROCESS, workload.name) != workload.process:
            return Whereabouts(absence="its namespace has ended; attach it again, or detach it")
        return _in_namespace(Path("/proc", workload.name, "ns/net"))
    found = _in_namespace(Path("/run/netns", workload.name))
    if not (workload.start and found.is_running):
        return found
    files = (Path(process, "ns/net") for process in Path("/proc").glob("[0-9]*"))
    witness = next((file for file in files if _inode(file) == found.identity), None)
    return replace(found, witness=witness, absence=None if witness else "no process runs in its namespace")


def _containers(workloads: Collection[Workload]) -> Iterator[tuple[Workload, Whereabouts]]:
    """Each engine is asked once."""
    by_engine = defaultdict[Engine | None, list[Workload]](list)
    for workload in workloads:
        by_engine[workload.engine].append(workload)
    for engine, some in by_engine.items():
        assert engine
        try:
            containers = engine.inspect([each.name for each in some])
        except MachineError as error:
            yield from ((each, Whereabouts(None, None, str(error), str(error), is_known=False)) for each in some)
        else:
            yield from ((each, _of_container(containers.get(each.name))) for each in some)


def _of_container(container: Container | None) -> Whereabouts:
    if not container:
        return Whereabouts(absence="its container does not exist", problem="its container does not exist")
    if container.status not in ("running", "paused"):
        return Whereabouts(absence="its container is stopped")
    found = _in_namespace(Path(f"/proc/{container.pid}/ns/net"))
    return replace(found, witness=found.namespace, problem="it is paused" if container.status == "paused" else None)


def _in_namespace(file: Path) -> Whereabouts:
    if (inode := _inode(file)) is None:
        return Whereabouts(absence="its namespace has ended")
    return Whereabouts(inode, file)


def _inode(namespace: Path) -> int | None:
    with contextlib.suppress(OSError):
        # `ip netns add` makes a plain file first, and then mounts the namespace on it.
        if (status := namespace.stat()).st_dev == Path("/proc/self/ns/net").stat().st_dev:
            return status.st_ino
    return None
