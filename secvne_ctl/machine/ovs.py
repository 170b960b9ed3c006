"""The Open vSwitch to use: the system's if one runs here, else daemons of its own."""

import contextlib
import os
import shutil
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from secvne_ctl.machine.inventory import Inventory, Kind
from secvne_ctl.machine.system import MachineError, eventually, run
from secvne_ctl.model import BFD_MAC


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


def find(inventory: Inventory) -> OpenVSwitch | None:
    """The one that runs in this network namespace. From then on, `vsctl` talks to it."""
    system = Path(os.environ.get("OVS_RUNDIR", "/var/run/openvswitch"))
    for directory in (inventory.files, system):
        if _runs_in_our_namespace(directory / "ovs-vswitchd.pid"):
            os.environ["OVS_RUNDIR"] = str(directory)
            return OpenVSwitch(_has_kernel_datapath(), directory == inventory.files, directory)
    return None


def bridges(mark: str) -> list[str]:
    """Ours carry a mark, since the system's database keeps bridges even across a reboot."""
    return vsctl("--bare", "--columns=name", "find", "Bridge", mark).split()


def remove_bridges(mark: str) -> None:
    if marked := bridges(mark):
        vsctl(*(word for bridge in marked for word in ("--", "del-br", bridge)))


def bfd_settings(interval_ms: int) -> list[str]:
    bfd = {"enable": "true", "min_tx": interval_ms, "min_rx": interval_ms, "mult": 3, "bfd_remote_dst_mac": BFD_MAC}
    return [f'bfd:{name}="{value}"' for name, value in bfd.items()]


def check_ports(numbers: Mapping[str, int]) -> None:
    """Adding a port succeeds even if the switch cannot use it."""
    listing = vsctl("--format=csv", "--data=bare", "--no-headings", "--columns=name,ofport", "list", "Interface")
    found = dict(line.rsplit(",", 1) for line in listing.splitlines())
    for device, number in numbers.items():
        if found.get(device) != str(number):
            cause = vsctl("--if-exists", "get", "Interface", device, "error").strip()
            raise MachineError(f"Open vSwitch did not add the port {device}: {cause or 'it did not create the bridge'}")


def _has_kernel_datapath() -> bool:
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


def start(inventory: Inventory) -> OpenVSwitch:
    """Daemons of our own."""
    # In our own environment, so that Mininet and the commands typed at its prompt find these daemons too.
    directory = inventory.files
    os.environ.update(dict.fromkeys(("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR"), str(directory)))
    if not (directory / "conf.db").exists():
        run("ovsdb-tool", "create")
    if not _runs_in_our_namespace(directory / "ovsdb-server.pid"):
        inventory.spawn(
            ["ovsdb-server", "--pidfile", f"--remote=punix:{directory}/db.sock", "-vsyslog:off"], "ovsdb-server"
        )
    if not eventually((directory / "db.sock").exists, 10):
        raise MachineError(f"ovsdb-server did not start: {inventory.last_words('ovsdb-server')}")
    vsctl("--retry", "--no-wait", "init")
    inventory.spawn(["ovs-vswitchd", "--pidfile", "-vsyslog:off"], "ovs-vswitchd")
    try:
        eventually((directory / "ovs-vswitchd.pid").exists, 10)
        vsctl("init")
    except MachineError:
        raise MachineError(f"ovs-vswitchd did not start: {inventory.last_words('ovs-vswitchd')}") from None
    return OpenVSwitch(_has_kernel_datapath(), private=True, run_directory=directory)
