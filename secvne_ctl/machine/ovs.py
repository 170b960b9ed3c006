"""The Open vSwitch to use: the system's if one runs here, else daemons of its own."""

import contextlib
import json
import os
import re
import shutil
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from secvne_ctl.machine.inventory import Inventory, Kind
from secvne_ctl.machine.system import KERNEL_DATAPATH, MachineError, eventually, run, set_niceness
from secvne_ctl.model import BFD_MAC

DIRECTORY_VARIABLES = "OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR"

# Read once, since we change the variable.
_SYSTEM = Path(os.environ.get("OVS_RUNDIR", "/var/run/openvswitch"))

# Open vSwitch 3.1.0 counts no processors until the machine has been up this long. On a machine with one or two, a
# kernel datapath that it opens earlier gets no upcall handler, and drops every frame for as long as it stays open.
_CPU_COUNT_SECONDS = 10

_NICENESS = -10
"""What Open vSwitch's own start script gives its daemons."""


@dataclass(frozen=True)
class OpenVSwitch:
    kernel: bool
    private: bool
    run_directory: Path

    @contextlib.contextmanager
    def making_bridges(self, inventory: Inventory, *bridges: str) -> Iterator[None]:
        """Wraps the creation of bridges. Their devices outlive a daemon that is killed, so they go on record."""
        if taken := set(bridges).intersection(vsctl("list-br").split()):
            raise MachineError(f"Open vSwitch already has a bridge {min(taken)}; remove it, or rename the switch")
        kind, datapath = (Kind.DATAPATH, KERNEL_DATAPATH) if self.kernel else (Kind.INTERFACE, "ovs-netdev")
        ours = [datapath] if self.private and not inventory.has(kind, datapath) else []
        if self._may_lack_handlers():
            _await_cpu_count()
        with inventory.making(kind, *ours), inventory.making(Kind.INTERFACE, *bridges):
            yield
        self.tune(inventory, bridges[0])

    def tune(self, inventory: Inventory, bridge: str) -> None:
        """Give a userspace datapath the settings that the database cannot hold, once for each run of its daemon."""
        tuned, pid = inventory.files / "tuned", (self.run_directory / "ovs-vswitchd.pid").read_text()
        if self.kernel or (tuned.exists() and tuned.read_text() == pid):
            return
        if self.private:
            # Its preferred hash leaves out UDP ports, which would keep all UDP between two hosts on one path of a
            # split link. The setting holds for every bridge, so the system's daemon is left alone.
            run("ovs-appctl", "dpif/set-dp-features", bridge, "max_hash_alg", 0)
        if _confuses_cached_flows(_version()):
            run("ovs-appctl", "upcall/disable-megaflows")
        tuned.write_text(pid)

    def reopen_datapath(self, bridge: str) -> None:
        """Give upcall handlers to the datapath of a bridge that the daemon made by itself as the machine booted.

        It closes a datapath when the last bridge leaves it, so this cannot help if others have bridges there too.
        """
        if self._may_lack_handlers() and vsctl("get", "Bridge", bridge, "datapath_type").strip() != "netdev":
            _await_cpu_count()
            vsctl("set", "Bridge", bridge, "datapath_type=none")
            vsctl("set", "Bridge", bridge, "datapath_type=system")

    def lost_upcalls(self) -> str | None:
        """What to tell the operator, if the datapath drops every frame that it should hand to the daemon."""
        shown = run("ovs-dpctl", "show", KERNEL_DATAPATH, check=False) if self.kernel else ""
        if re.search(r"lookups: hit:0 missed:([1-9]\d*) lost:\1\b", shown):
            return "Open vSwitch loses every frame, as 3.1.0 does if it starts within 10 s of the boot; restart it"
        return None

    def _may_lack_handlers(self) -> bool:
        return self.kernel and _version() == (3, 1, 0)

    def __str__(self) -> str:
        datapath = "kernel" if self.kernel else "userspace"
        if not self.private:
            return f"the system's Open vSwitch, {datapath} datapath"
        return f"a private Open vSwitch, {datapath} datapath (for ovs-ofctl, set OVS_RUNDIR={self.run_directory})"


def vsctl(*arguments: object) -> str:
    return run("ovs-vsctl", "--timeout=20", *arguments)


def get(table: str, row: str, column: str) -> str:
    """One value from the database, or nothing if there is none."""
    value = vsctl("--if-exists", "get", table, row, column).strip()
    return str(json.loads(value)) if value.startswith('"') else value


def find(inventory: Inventory) -> OpenVSwitch | None:
    """The one that runs in this network namespace. From then on, `vsctl` talks to it."""
    for directory in (inventory.files, _SYSTEM):
        if _runs_in_our_namespace(directory / "ovs-vswitchd.pid"):
            os.environ["OVS_RUNDIR"] = str(directory)
            return OpenVSwitch(has_kernel_datapath(), directory == inventory.files, directory)
    return None


def is_private(inventory: Inventory) -> bool:
    """Whether we have started daemons of our own, be they running or not."""
    return (inventory.files / "conf.db").exists()


def has_system_database() -> bool:
    """Whether the system's ovsdb-server runs here. It may well do so without ovs-vswitchd."""
    return _runs_in_our_namespace(_SYSTEM / "ovsdb-server.pid")


def bridges(mark: str) -> list[str]:
    """Ours carry a mark, since the system's database keeps bridges even across a reboot."""
    return vsctl("--bare", "--columns=name", "find", "Bridge", mark).split()


def remove_bridges(mark: str, *options: str) -> None:
    if marked := bridges(mark):
        vsctl(*options, *(word for bridge in marked for word in ("--", "del-br", bridge)))


def remove_rules_of_port(bridge: str, number: int) -> None:
    """Those that take frames from it or send them there. The flows that use a group go with that."""
    ofctl = "ovs-ofctl", "--timeout=20", "--protocols=OpenFlow13", "--no-names"
    for group in re.findall(rf"(group_id=\d+),.*output:{number}\b", run(*ofctl, "dump-groups", bridge)):
        run(*ofctl, "del-groups", bridge, group)
    for frames in (f"in_port={number}", f"out_port={number}"):
        run(*ofctl, "del-flows", bridge, frames)


def bfd_settings(interval_ms: int) -> list[str]:
    bfd = {"enable": "true", "min_tx": interval_ms, "min_rx": interval_ms, "mult": 3, "bfd_remote_dst_mac": BFD_MAC}
    return [f'bfd:{name}="{value}"' for name, value in bfd.items()]


def ensure_ports(numbers: Mapping[str, int]) -> None:
    """See that ports which have just been added have the numbers that they ask for.

    Adding a port succeeds even if the switch cannot use it, or if a host's port has its number. Open vSwitch moves that
    one away only for the request of a port that it has already.
    """
    found = port_numbers()
    if others := [device for device, number in numbers.items() if found.get(device, number) != number]:
        for device in others:
            vsctl("clear", "Interface", device, "ofport_request")
            vsctl("set", "Interface", device, f"ofport_request={numbers[device]}")
        found = port_numbers()
    for device, number in numbers.items():
        if found.get(device) != number:
            cause = vsctl("--if-exists", "get", "Interface", device, "error").strip()
            raise MachineError(f"Open vSwitch did not add the port {device}: {cause or 'it did not create the bridge'}")


def _confuses_cached_flows(version: tuple[int, ...]) -> bool:
    """Whether its userspace datapath may update the wrong one of two cached flows that overlap.

    The other then keeps its verdict and its label through any change of rules. Flows with no wildcard cannot overlap.
    """
    mended = (2, 17, 8), (3, 0, 5), (3, 1, 3)
    return version < next((each for each in mended if each[:2] == version[:2]), mended[-1])


def _version() -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", run("ovs-appctl", "version"))[:3]))


def port_numbers() -> dict[str, int]:
    """By name, of the ports of all bridges that are in working order."""
    listing = vsctl("--format=csv", "--data=bare", "--no-headings", "--columns=name,ofport", "list", "Interface")
    rows = (line.rsplit(",", 1) for line in listing.splitlines())
    return {name: int(number) for name, number in rows if number.isdecimal()}


def _prioritise(pid: int) -> None:
    """While the userspace datapath waits for a processor, it drops reserved frames like any others."""
    set_niceness(pid, _NICENESS)


def _await_cpu_count() -> None:
    time.sleep(max(0, _CPU_COUNT_SECONDS - time.monotonic()))


@cache
def has_kernel_datapath() -> bool:
    if shutil.which("modprobe"):
        run("modprobe", "--quiet", "openvswitch", check=False)
    return Path("/sys/module/openvswitch").exists()


def _runs_in_our_namespace(pid_file: Path) -> bool:
    try:
        process = Path("/proc", pid_file.read_text().strip())
        running = (process / "comm").read_text().startswith(pid_file.stem)
        return running and (process / "ns/net").samefile("/proc/self/ns/net")
    except OSError:
        return False


def start(inventory: Inventory, restart: bool = False) -> OpenVSwitch:
    """Start daemons of our own. With `restart`, each is started again whenever it ends."""
    # In our own environment, so that Mininet and the commands typed at its prompt find these daemons too.
    directory = inventory.files
    os.environ.update(dict.fromkeys(DIRECTORY_VARIABLES, str(directory)))
    if not is_private(inventory):
        run("ovsdb-tool", "create")
    if not _runs_in_our_namespace(directory / "ovsdb-server.pid"):
        database = ["ovsdb-server", "--pidfile", f"--remote=punix:{directory}/db.sock", "-vsyslog:off"]
        inventory.spawn(database, "ovsdb-server", restart=restart)
    if not eventually((directory / "db.sock").exists, 10):
        raise MachineError(f"ovsdb-server did not start: {inventory.last_words('ovsdb-server')}")
    vsctl("--retry", "--no-wait", "init")
    inventory.spawn(["ovs-vswitchd", "--pidfile", "-vsyslog:off"], "ovs-vswitchd", _prioritise, restart)
    try:
        eventually((directory / "ovs-vswitchd.pid").exists, 10)
        vsctl("init")
    except MachineError:
        raise MachineError(f"ovs-vswitchd did not start: {inventory.last_words('ovs-vswitchd')}") from None
    return OpenVSwitch(has_kernel_datapath(), private=True, run_directory=directory)
