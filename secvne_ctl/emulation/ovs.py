"""The Open vSwitch that the emulation uses: the system's if one runs here, else daemons of its own."""

import contextlib
import os
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from secvne_ctl.emulation.inventory import Inventory, Kind
from secvne_ctl.emulation.system import LabError, eventually, run

MARK = "external_ids:secvne=lab"
"""On every bridge of ours, since the system's database keeps bridges even across a reboot."""


@dataclass(frozen=True)
class OpenVSwitch:
    kernel: bool
    private: bool
    run_directory: Path

    @contextlib.contextmanager
    def making_bridges(self, inventory: Inventory, *bridges: str) -> Iterator[None]:
        """Wraps the creation of bridges. Their devices outlive a daemon that is killed, so they go on record."""
        if taken := set(bridges).intersection(vsctl("list-br").split()):
            raise LabError(f"Open vSwitch already has a bridge {min(taken)}; remove it, or rename the switch")
        kind, datapath = (Kind.DATAPATH, "ovs-system") if self.kernel else (Kind.INTERFACE, "ovs-netdev")
        ours = [datapath] if self.private else []
        with inventory.making(kind, *ours), inventory.making(Kind.INTERFACE, *bridges):
            yield
        if self.private and not self.kernel:
            # The userspace datapath's preferred hash leaves out UDP ports, which would keep all UDP between two hosts
            # on one path of a split link. The setting holds for every bridge, so the system's daemon is left alone.
            run("ovs-appctl", "dpif/set-dp-features", bridges[0], "max_hash_alg", 0, check=False)

    def __str__(self) -> str:
        datapath = "kernel" if self.kernel else "userspace"
        if not self.private:
            return f"the system's Open vSwitch, {datapath} datapath"
        return f"a private Open vSwitch, {datapath} datapath (for ovs-ofctl, set OVS_RUNDIR={self.run_directory})"


def vsctl(*arguments: object, check: bool = True) -> str:
    return run("ovs-vsctl", "--timeout=20", *arguments, check=check)


@contextlib.contextmanager
def open_vswitch(inventory: Inventory) -> Iterator[OpenVSwitch]:
    if shutil.which("modprobe"):
        run("modprobe", "--quiet", "openvswitch", check=False)
    kernel = Path("/sys/module/openvswitch").exists()
    system = Path(os.environ.get("OVS_RUNDIR", "/var/run/openvswitch"))
    if _runs_in_our_namespace(system / "ovs-vswitchd.pid"):
        _remove_our_bridges()
        try:
            yield OpenVSwitch(kernel, private=False, run_directory=system)
        finally:
            _remove_our_bridges()
    else:
        switches = _start_daemons(inventory)
        try:
            yield OpenVSwitch(kernel, private=True, run_directory=inventory.files)
        finally:
            # Before the tunnels, or the controller would be told of links that fail one by one.
            inventory.remove(Kind.PROCESS, str(switches))


def _runs_in_our_namespace(pid_file: Path) -> bool:
    try:
        process = Path("/proc", pid_file.read_text().strip())
        running = (process / "comm").read_text().startswith("ovs-vswitchd")
        return running and (process / "ns/net").samefile("/proc/self/ns/net")
    except OSError:
        return False


def _remove_our_bridges() -> None:
    if bridges := vsctl("--bare", "--columns=name", "find", "Bridge", MARK).split():
        vsctl(*(word for bridge in bridges for word in ("--", "del-br", bridge)))


def _start_daemons(inventory: Inventory) -> int:
    """Returns the process id of the one that switches."""
    # In our own environment, so that Mininet and the commands typed at its prompt find these daemons too.
    directory = inventory.files
    os.environ.update(dict.fromkeys(("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR"), str(directory)))
    run("ovsdb-tool", "create")
    inventory.spawn(
        ["ovsdb-server", "--pidfile", f"--remote=punix:{directory}/db.sock", "-vsyslog:off"], "ovsdb-server"
    )
    if not eventually((directory / "db.sock").exists, 10):
        raise LabError(f"ovsdb-server did not start: {inventory.last_words('ovsdb-server')}")
    vsctl("--retry", "--no-wait", "init")
    switches = inventory.spawn(["ovs-vswitchd", "--pidfile", "-vsyslog:off"], "ovs-vswitchd")
    try:
        vsctl("init")
    except LabError:
        raise LabError(f"ovs-vswitchd did not start: {inventory.last_words('ovs-vswitchd')}") from None
    return switches
