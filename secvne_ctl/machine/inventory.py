"""A record on disk of what has been made, so that exactly that is removed, even after a `kill -9`."""

import contextlib
import fcntl
import json
import shutil
import subprocess
from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import StrEnum
from pathlib import Path

from secvne_ctl.machine import removal
from secvne_ctl.machine.system import MachineError, interface_index

RUN_DIRECTORY = Path("/run/secvne")

_BOOT = Path("/proc/sys/kernel/random/boot_id")
# At most twice a second. The daemon dies with this shell, which is the process on record.
_RESTARTING = ("sh", "-c", 'while :; do sleep 0.5 & setpriv --pdeathsig KILL "$@"; wait; done', "sh")


class Kind(StrEnum):
    """In the order of removal."""

    PROCESS = "process"
    NAMESPACE = "namespace"
    DATAPATH = "datapath"
    INTERFACE = "interface"


_REMOVAL = {
    Kind.PROCESS: removal.processes,
    Kind.NAMESPACE: removal.namespaces,
    Kind.DATAPATH: removal.datapaths,
    Kind.INTERFACE: removal.interfaces,
}


class Inventory:
    """One directory for each network namespace, and for each of the two users.

    A record goes only when its thing is gone. What cannot be removed raises MachineError, and is tried again next time.
    """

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
                        other._clear((Kind.PROCESS, Kind.NAMESPACE))
            ours._clear(Kind)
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
        """Remove all things, and then the files and the inventory itself."""
        self.remove_things()
        shutil.rmtree(self.directory)

    def runs(self, pid: int) -> bool:
        return self.has(Kind.PROCESS, str(pid)) and not _is_zombie(str(pid))

    def has(self, kind: Kind, name: str) -> bool:
        """Whether a thing of that name exists, and is the one that we made."""
        try:
            recorded = json.loads(self._record(kind, name).read_text())
        except FileNotFoundError:
            return False
        # With nothing recorded, we were stopped while making it.
        return bool(now := identity(kind, name)) and recorded in (now, None)

    @contextlib.contextmanager
    def making(self, kind: Kind, *names: str) -> Iterator[None]:
        """Wraps the creation of things. They are recorded before they exist, and never if another has their name."""
        for name in names:
            if self.has(kind, name):
                self.remove(kind, name)
            if identity(kind, name):
                raise MachineError(f"the {kind} {name} exists, and secvne did not make it; remove or rename it")
        for name in names:
            self._note(kind, name)
        try:
            yield
        except MachineError:
            # Or a thing that someone else makes under the name would pass for ours.
            self._forget_missing(kind, names)
            raise
        finally:
            for name in names:
                if self._record(kind, name).exists():
                    self._note(kind, name)

    def spawn(
        self, command: Sequence[str], log: str, prepare: Callable[[int], None] = lambda _: None, restart: bool = False
    ) -> int:
        """Start a daemon, and return its process id. Its output goes to `log`.log among the files.

        With `restart`, it is started again whenever it ends, and the id is that of the process that sees to it.
        """
        # It waits for a line from us, so however we end, no daemon runs that is not on record.
        gated = ["sh", "-c", 'read -r _ && exec "$@"', "sh", *(_RESTARTING if restart else ()), *command]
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

    def last_words(self, log: str, but: str = "\n") -> str:
        """The last lines of a daemon's log, without those that end in `but`."""
        lines = (self.files / f"{log}.log").read_text(errors="replace").splitlines()
        return " | ".join([line for line in lines if not line.endswith(but)][-3:])

    def adopt(self, pid: int) -> None:
        """Take charge of a process that we started, and that leads its process group."""
        self._note(Kind.PROCESS, str(pid))

    def remove(self, kind: Kind, *names: str) -> None:
        """Remove those of these things that are ours, each even if another cannot be."""
        ours = [name for name in names if self.has(kind, name)]
        stuck = _REMOVAL[kind](ours) if ours else {}
        self._children = [child for child in self._children if child.poll() is None]
        for name in set(names).difference(stuck):
            self._record(kind, name).unlink(missing_ok=True)
        if stuck:
            raise MachineError("; ".join(f"cannot remove the {kind} {name}: {cause}" for name, cause in stuck.items()))

    def remove_things(self, kinds: Iterable[Kind] = Kind) -> None:
        failures = []
        for kind in kinds:
            try:
                self.remove(kind, *(record.name.partition(" ")[2] for record in self._records.glob(f"{kind} *")))
            except MachineError as error:
                failures.append(str(error))
        if failures:
            raise MachineError("; ".join(failures))

    def _clear(self, kinds: Iterable[Kind]) -> None:
        self.remove_things(kinds)
        with contextlib.suppress(FileNotFoundError):
            shutil.rmtree(self.files)

    def _forget_missing(self, kind: Kind, names: Sequence[str]) -> None:
        for name in names:
            if not identity(kind, name):
                self._record(kind, name).unlink()

    def _note(self, kind: Kind, name: str) -> None:
        mark = identity(kind, name)
        if mark or kind is not Kind.PROCESS:
            draft = self._records / "draft"
            draft.write_text(json.dumps(mark))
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


def identity(kind: Kind, name: str) -> str | None:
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


def _is_zombie(pid: str) -> bool:
    with contextlib.suppress(OSError):
        return Path("/proc", pid, "stat").read_text().rpartition(")")[2].split()[0] == "Z"
    return False
