"""A record on disk of what has been made, so that exactly that is removed, even after a `kill -9`."""

import contextlib
import fcntl
import json
import os
import select
import shutil
import signal
import subprocess
from collections.abc import Callable, Iterator, Sequence
from enum import StrEnum
from pathlib import Path

from secvne_ctl.machine.system import MachineError, batch, interface_index, run

RUN_DIRECTORY = Path("/run/secvne")

_BOOT = Path("/proc/sys/kernel/random/boot_id")


class Kind(StrEnum):
    """In the order of removal."""

    PROCESS = "process"
    NAMESPACE = "namespace"
    DATAPATH = "datapath"
    INTERFACE = "interface"


class Inventory:
    """One directory for each network namespace, and for each of the two users."""

    def __init__(self, directory: Path) -> None:
        self.directory = directory
        self.files = directory / "files"
        """For sockets, keys and logs. Only root can enter it."""
        self._records = directory / "made"
        self._children: list[subprocess.Popen[bytes]] = []

    @classmethod
    def here(cls, user: str = "lab") -> "Inventory":
        return cls(RUN_DIRECTORY / f"{user}-{Path('/proc/self/ns/net').stat().st_ino}")

    def is_in_use(self) -> bool:
        with contextlib.suppress(FileNotFoundError), self._lock() as locked:
            return not locked
        return False

    @classmethod
    @contextlib.contextmanager
    def open(cls) -> Iterator["Inventory"]:
        """This namespace's inventory. What dead emulations left is removed first, and what this one made, last."""
        RUN_DIRECTORY.mkdir(exist_ok=True)
        ours = cls.here()
        ours.directory.mkdir(mode=0o700, exist_ok=True)
        with ours._lock() as locked:
            if not locked:
                raise MachineError("an emulation is already running in this network namespace; stop it first")
            for other in (cls(directory) for directory in RUN_DIRECTORY.glob("lab-*") if directory != ours.directory):
                with contextlib.suppress(FileNotFoundError), other._lock() as dead:
                    # Its interfaces are out of reach from here. They go with their namespace, or at a start in it.
                    if dead:
                        other._remove_all(Kind.PROCESS, Kind.NAMESPACE)
            ours._remove_all(*Kind)
            ours._records.mkdir(exist_ok=True)
            ours.files.mkdir(mode=0o700)
            try:
                yield ours
            finally:
                ours.remove_all()

    @contextlib.contextmanager
    def kept(self) -> Iterator["Inventory"]:
        """For things that outlive the command. One command at a time has it."""
        RUN_DIRECTORY.mkdir(exist_ok=True)
        with self.directory.with_suffix(".lock").open("w") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            for directory in (self.directory, self._records, self.files):
                directory.mkdir(mode=0o700, exist_ok=True)
            yield self

    def remove_all(self) -> None:
        self._remove_all(*Kind)
        shutil.rmtree(self.directory)

    def runs(self, pid: int) -> bool:
        record = self._record(Kind.PROCESS, str(pid))
        try:
            is_zombie = Path("/proc", str(pid), "stat").read_text().rpartition(")")[2].split()[0] == "Z"
            return not is_zombie and json.loads(record.read_text()) == _identity(Kind.PROCESS, str(pid))
        except OSError:
            return False

    @contextlib.contextmanager
    def making(self, kind: Kind, *names: str) -> Iterator[None]:
        """Wraps the creation of things. They are noted before they exist, and never if another has their name."""
        for name in names:
            if _identity(kind, name):
                raise MachineError(f"the {kind} {name} exists, and secvne did not make it; remove or rename it")
        for name in names:
            self._note(kind, name)
        try:
            yield
        finally:
            for name in names:
                self._note(kind, name)

    def spawn(self, command: Sequence[str], log: str, prepare: Callable[[int], None] = lambda _: None) -> int:
        """Start a daemon, and return its process id. Its output goes to `log`.log among the files."""
        # It waits for a line from us, so however we end, no daemon runs that is not on record.
        gated = ["sh", "-c", 'read -r _ && exec "$@"', "sh", *command]
        with (self.files / f"{log}.log").open("wb") as output:
            process = subprocess.Popen(
                gated, stdin=subprocess.PIPE, stdout=output, stderr=output, start_new_session=True
            )
        self._children.append(process)
        self.adopt(process.pid)
        prepare(process.pid)
        assert process.stdin
        with process.stdin as gate:
            gate.write(b"\n")
        return process.pid

    def last_words(self, log: str) -> str:
        return " | ".join((self.files / f"{log}.log").read_text(errors="replace").splitlines()[-3:])

    def adopt(self, pid: int) -> None:
        """Take charge of a process that we started, and that leads its process group."""
        self._note(Kind.PROCESS, str(pid))

    def remove(self, kind: Kind, *names: str) -> None:
        records = {name: record for name in names if (record := self._record(kind, name)).exists()}
        ours = []
        for name, record in records.items():
            now, noted = _identity(kind, name), json.loads(record.read_text())
            # With nothing noted, the emulation died while making it.
            if now and noted in (now, None):
                ours.append(name)
        if kind is Kind.PROCESS:
            _kill([int(pid) for pid in ours])
        elif kind is Kind.INTERFACE and ours:
            # The kernel pauses for each deletion, but only once for a group.
            group = 2**30 + os.getpid()
            batch(
                "ip",
                [*(f"link set dev {name} group {group}" for name in ours), f"link delete group {group}"],
                check=False,
            )
        else:
            for name in ours:
                run(*_REMOVAL[kind], name, check=False)
        for record in records.values():
            record.unlink()

    def _remove_all(self, *kinds: Kind) -> None:
        for kind in kinds:
            self.remove(kind, *(record.name.partition(" ")[2] for record in self._records.glob(f"{kind} *")))
        for child in self._children:
            child.poll()
        shutil.rmtree(self.files, ignore_errors=True)

    def _note(self, kind: Kind, name: str) -> None:
        identity = _identity(kind, name)
        if identity or kind is not Kind.PROCESS:
            draft = self._records / "draft"
            draft.write_text(json.dumps(identity))
            draft.replace(self._record(kind, name))

    def _record(self, kind: Kind, name: str) -> Path:
        return self._records / f"{kind} {name}"

    @contextlib.contextmanager
    def _lock(self) -> Iterator[bool]:
        with (self.directory / "lock").open("w") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                locked = True
            except BlockingIOError:
                locked = False
            yield locked


_REMOVAL = {
    Kind.NAMESPACE: ("ip", "netns", "delete"),
    Kind.DATAPATH: ("ovs-dpctl", "del-dp"),
}


def _identity(kind: Kind, name: str) -> str | None:
    """What tells a thing from a later one with its name or process id. None if there is no such thing."""
    mark: object
    try:
        if kind is Kind.PROCESS:
            mark = Path("/proc", name, "stat").read_text().rpartition(")")[2].split()[19]  # its start time
        elif kind is Kind.NAMESPACE:
            # The kernel soon gives the number of a deleted namespace to a new one.
            status = Path("/run/netns", name).stat()
            mark = status.st_ino, status.st_ctime_ns
        else:
            mark = interface_index(name)
    except OSError:
        return None
    return f"{_BOOT.read_text().strip()} {mark}" if mark else None


def _kill(pids: Sequence[int]) -> None:
    """End each process with its group, and wait until its ports and devices are free."""
    handles = []
    for pid in pids:
        with contextlib.suppress(ProcessLookupError):
            handles.append(os.pidfd_open(pid))
            os.killpg(pid, signal.SIGKILL)
    for handle in handles:
        ended = select.poll()
        ended.register(handle, select.POLLIN)
        ended.poll(5000)
        os.close(handle)
