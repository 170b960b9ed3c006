"""What a machine must offer, and how commands run on it."""

import contextlib
import fcntl
import json
import os
import resource
import shlex
import shutil
import socket
import struct
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path

from secvne_ctl.model import TunnelClass
from secvne_ctl.model.ports import link_port_address

# The Debian package of each command.
_TOOLS = {
    "ethtool": "ethtool",
    "fastd": "fastd",
    "ip": "iproute2",
    "nsenter": "util-linux",
    "ovs-vsctl": "openvswitch-switch",
    "ovs-vswitchd": "openvswitch-switch",
    "ovsdb-server": "openvswitch-switch",
    "setpriv": "util-linux",
    "tc": "iproute2",
}
KERNEL_DATAPATH = "ovs-system"
Namespace = int | Path
"""A network namespace, by a process in it or by its file."""

_CAP_NET_ADMIN, _CAP_SYS_ADMIN = 12, 21
_SIOCGIFFLAGS, _IFF_RUNNING = 0x8913, 0x40


class MachineError(Exception):
    """The emulation or a node cannot do its job. The message says why, and what to do."""


def prepare(user: str, **more_tools: str) -> None:
    """Check for root and the tools, and let this process open the files that many switches need."""
    if os.geteuid() != 0:
        raise MachineError(f"{user} needs root; run: sudo {shlex.join([sys.executable, *sys.argv])}")
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    if not all(int(status["CapEff"], 16) >> capability & 1 for capability in (_CAP_NET_ADMIN, _CAP_SYS_ADMIN)):
        raise MachineError(f"{user} needs CAP_NET_ADMIN and CAP_SYS_ADMIN; run a container with --privileged")
    tools = _TOOLS | more_tools
    if missing := [tool for tool in sorted(tools) if not shutil.which(tool)]:
        packages = " ".join(sorted({tools[tool] for tool in missing}))
        raise MachineError(
            f"no {', '.join(missing)} on the PATH; run: apt-get install --no-install-recommends {packages}"
        )
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


def entering(namespace: Namespace | None) -> list[str]:
    """What to put before a command to run it in a network namespace, or with None in ours."""
    file = f"/proc/{namespace}/ns/net" if isinstance(namespace, int) else namespace
    return [] if file is None else ["nsenter", f"--net={file}"]


def run(*command: object, inside: Namespace | None = None, check: bool = True, script: str = "") -> str:
    arguments = [*entering(inside), *map(str, command)]
    # In a session of its own, so that a Ctrl-C at the prompt does not cut it short.
    done = subprocess.run(
        arguments, input=script, capture_output=True, errors="replace", check=False, start_new_session=True
    )
    if check and done.returncode != 0:
        raise MachineError(f"`{shlex.join(arguments)}` failed: {done.stderr.strip()}")
    return done.stdout


def batch(tool: str, commands: Iterable[str], inside: Namespace | None = None) -> None:
    """Run commands of `ip` or `tc` in one process. Every name in them must be a plain word."""
    if script := "".join(f"{command}\n" for command in commands):
        run(tool, "-force", "-batch", "-", inside=inside, script=script)


def kernel_accepts(tool: str, *commands: str) -> bool:
    """Try commands of `ip` or `tc` in a network namespace that ends with them."""
    try:
        run("unshare", "--net", tool, "-batch", "-", script="".join(f"{command}\n" for command in commands))
    except MachineError:
        return False
    return True


def set_niceness(pid: int, niceness: int) -> None:
    """Of a process that leads its session. Does nothing where that is not allowed, as in many containers."""
    with contextlib.suppress(OSError):
        os.setpriority(os.PRIO_PROCESS, pid, niceness)
        # Where the kernel shares out the processors by session, only this counts.
        Path(f"/proc/{pid}/autogroup").write_text(str(niceness))


def eventually(condition: Callable[[], object], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.02)
    return True


def interface_index(name: str) -> int | None:
    try:
        return socket.if_nametoindex(name)
    except OSError:
        return None


def has_carrier(name: str) -> bool:
    """Sysfs would tell of the network namespace that mounted it, which need not be ours."""
    with socket.socket() as handle, contextlib.suppress(OSError):
        [flags] = struct.unpack_from("16xH", fcntl.ioctl(handle, _SIOCGIFFLAGS, struct.pack("40s", name.encode())))
        return bool(flags & _IFF_RUNNING)
    return False


def add_veth(name: str, peer: str, inside: int | None = None, peer_in: Namespace | None = None) -> None:
    if isinstance(peer_in, Path):
        # `ip` takes no file, but it takes our process id from inside there.
        run(
            "ip",
            "link",
            "add",
            "name",
            peer,
            "type",
            "veth",
            "peer",
            "name",
            name,
            "netns",
            os.getpid(),
            inside=peer_in,
        )
    else:
        elsewhere = () if peer_in is None else ("netns", peer_in)
        run("ip", "link", "add", "name", name, "type", "veth", "peer", "name", peer, *elsewhere, inside=inside)


def claim_tunnel_class(device: str, tunnel_class: TunnelClass) -> None:
    """Tell the controller, through the switch, what really protects the frames of this link port."""
    run("ip", "link", "set", "dev", device, "address", link_port_address(device, tunnel_class))


def claims_tunnel_class(device: str, tunnel_class: TunnelClass) -> bool:
    links = json.loads(run("ip", "-json", "link", "show", "dev", device, check=False) or "[]")
    return any(link["address"] == link_port_address(device, tunnel_class) for link in links)


def raise_switch_port(name: str, mtu: int) -> None:
    """Bring up an interface that belongs to a switch."""
    keep_ip_off(name)
    run("ip", "link", "set", "dev", name, "mtu", mtu, "arp", "off", "up")


def keep_ip_off(name: str) -> None:
    """Make this machine's own IP stack deaf and silent on an interface.

    The userspace datapath only takes a copy of each frame. The kernel gets one too, and would answer a tenant.
    """
    for family, setting in (("ipv6", "disable_ipv6"), ("ipv4", "rp_filter")):
        path = Path("/proc/sys/net", family, "conf", name, setting)
        if path.exists():
            path.write_text("1")
