"""Machines that are network namespaces, joined by a router. The sandbox itself is the router."""

import contextlib
import json
import os
import signal
import subprocess
from pathlib import Path

from secvne_ctl.machine.inventory import Inventory, Kind
from tests.support.namespaces import inside
from tests.support.processes import BIN, Program, run

ROUTER = "192.0.2.254"


class Machine:
    """Number N has the address 10.N.0.2."""

    def __init__(self, name, number, home, mtu):
        self.name, self.address, self.home = name, f"10.{number}.0.2", home / name
        self.home.mkdir()
        self.environment = {key: value for key, value in os.environ.items() if not key.startswith("OVS_")}
        inside = f"link set lo up\nlink set wan mtu {mtu} up\naddress add {self.address}/24 dev wan\n"
        run("ip", "netns", "add", name)
        run("ip", "link", "add", f"to-{name}", "mtu", mtu, "up", "type", "veth", "peer", "name", "wan", "netns", name)
        run("ip", "address", "add", f"10.{number}.0.1/24", "dev", f"to-{name}")
        run("ip", "-n", name, "-batch", "-", input=f"{inside}route add default via 10.{number}.0.1\n")

    def run(self, *command, **options):
        return run("nsenter", f"--net=/run/netns/{self.name}", *command, env=self.environment, **options)

    def node(self, *arguments, **options):
        return self.run(BIN / "secvne", "node", *arguments, **options)

    def interfaces(self):
        return sorted(line.split()[0].split("@")[0] for line in self.run("ip", "-brief", "link").stdout.splitlines())

    def processes(self):
        return set(map(int, run("ip", "netns", "pids", self.name).stdout.split()))

    def running(self, command):
        return {pid for pid in self.processes() if _command(pid) == command}

    def tunnels(self):
        return self.running("fastd")

    def parts(self):
        return json.loads(self.node("status", "--json", check=False).stdout)["parts"]

    def problems(self):
        return {part["part"]: part["problem"] for part in self.parts() if part["problem"]}

    def stop_agent(self):
        """Until the next `up`. An earlier version has none."""
        with Inventory(self.files.parent).kept() as inventory:
            inventory.remove(Kind.PROCESS, str(json.loads((self.files / "node.json").read_text())["agent"]))

    def power_off(self, *containers):
        """It falls silent, and then its processes and these end."""
        run("ip", "link", "set", f"to-{self.name}", "down")
        for pid in (*self.processes(), *containers):
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)

    def power_on(self):
        """With nothing left but its disk."""
        with inside(self.name):
            Inventory(self.files.parent).remove_all()
        run("ip", "link", "set", f"to-{self.name}", "up")

    @property
    def files(self):
        """Those of its node."""
        return Path(f"/run/secvne/node-{Path('/run/netns', self.name).stat().st_ino}/files")

    def has_all_links(self):
        """By BFD. The controller needs a moment to find that a link has never worked, and until then shows it as up."""
        database = f"--db=unix:{self.environment.get('OVS_RUNDIR', self.files)}/db.sock"
        states = run("ovs-vsctl", database, "--bare", "--columns=bfd_status", "find", "Interface", "bfd:enable=true")
        return {"forwarding=true" in line for line in states.stdout.split("\n\n")} == {True}

    @contextlib.contextmanager
    def open_vswitch(self, *wrapper):
        """As a distribution would run it. Its database lasts from one call to the next."""
        self.environment |= dict.fromkeys(("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR"), str(self.home))
        if not (self.home / "conf.db").exists():
            self.run("ovsdb-tool", "create")
        enter, quiet = ("nsenter", f"--net=/run/netns/{self.name}", *wrapper), ("--pidfile", "-vsyslog:off")
        with Program(
            *enter,
            "ovsdb-server",
            f"--remote=punix:{self.home}/db.sock",
            *quiet,
            until="ovsdb-server",
            env=self.environment,
        ):
            self.run("ovs-vsctl", "--retry", "--no-wait", "init")
            with Program(*enter, "ovs-vswitchd", *quiet, until="connected", env=self.environment) as daemon:
                yield daemon


def _command(pid):
    with contextlib.suppress(OSError):
        return Path(f"/proc/{pid}/comm").read_text().strip()
    return None


def route_between_machines():
    run("ip", "address", "add", f"{ROUTER}/32", "dev", "lo")
    Path("/proc/sys/net/ipv4/ip_forward").write_text("1")


@contextlib.contextmanager
def firewall(chain, *rules):
    run("nft", "-f", "-", input=f"table ip {chain.split()[1]} {{ chain c {{ {chain}; {'; '.join(rules)}; }}; }}\n")
    try:
        yield
    finally:
        run("nft", "delete", "table", "ip", chain.split()[1])


def partition(one, other):
    rules = (f"iifname to-{a.name} oifname to-{b.name} drop" for a, b in ((one, other), (other, one)))
    return firewall("type filter hook forward priority 0", *rules)


def behind_nat(machine):
    """Others see its packets come from the router."""
    return firewall("type nat hook postrouting priority 100", f"ip saddr {machine.address} masquerade")


@contextlib.contextmanager
def container():
    """A process in a network namespace that has no name."""
    with subprocess.Popen(
        ["unshare", "--net", "sh", "-c", "echo; exec cat"], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as process:
        process.stdout.readline()
        yield process.pid
