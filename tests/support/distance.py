"""Distance: each link and each switch's control channel delayed by its own amount, for a `with` block.

Every delay is in milliseconds, one way unless it is called a round trip, and holds in both directions. Packets are
delayed, not streams, so TCP, BFD and handshakes all feel it. Not every kernel has netem, so `tc` diverts them to a
process that holds them.
"""

import contextlib
import fcntl
import struct
import sys
from functools import partial
from itertools import count
from pathlib import Path

from secvne_ctl.tunnels.fastd import prioritise
from tests.support import delay_line
from tests.support.machines import ROUTER
from tests.support.namespaces import inside
from tests.support.processes import Program, run, wait_for

_TUNSETIFF, _TUN, _TAP, _NO_HEADER = 0x400454CA, 1, 2, 0x1000
_REDIRECT = ("action", "mirred", "egress", "redirect", "dev")
_ALL = ("match", "u32", 0, 0)
_DEFAULT_DSCP = 48
_numbers = count(1)


@contextlib.contextmanager
def lab_link(lab, a, b, ms):
    """A link of the emulation. For a tunnel, that is the wire between its gateways."""
    with contextlib.ExitStack() as delays:
        for here, there in ((a, b), (b, a)):
            is_tunnel = (lab.files / f"{here}-{there}.pid").exists()
            end = (lab.fastd(f"{here}-{there}"), there) if is_tunnel else (None, f"{here}-{there}")
            delays.enter_context(_delayed(*end, ms))
        yield


@contextlib.contextmanager
def lab_channel(lab, switch, ms):
    """The control channel of one of the emulation's switches. It connects anew, at the start and at the end.

    All channels share loopback, so this one gets a DSCP of its own, which the controller's kernel reflects.
    """
    taken = lab.vsctl("--bare", "--columns=other_config", "list", "Controller").split()
    dscp = next(value for value in range(1, _DEFAULT_DSCP) if f"dscp={value}" not in taken)
    Path("/proc/sys/net/ipv4/tcp_reflect_tos").write_text("1")
    with _delayed(None, "lo", ms, "match", "ip", "dsfield", dscp << 2, "0xfc", protocol="ip"):
        lab.vsctl("set", "Controller", switch, f"other_config:dscp={dscp}")
        try:
            wait_for(lambda: f"tos:{dscp << 2:#x} " in run("ss", "-tn", "--tos").stdout)
            yield
        finally:
            lab.vsctl("remove", "Controller", switch, "other_config", "dscp")


@contextlib.contextmanager
def lab_round_trips(controller, lab, round_trips):
    """Several control channels, each by its round trip. The block starts once the controller has its switches back."""
    with contextlib.ExitStack() as delays:
        for switch, ms in round_trips.items():
            delays.enter_context(lab_channel(lab, switch, ms / 2))
        wait_for(lambda: not controller.unwell() and controller.get("/v1/audit")["ok"], 60)
        yield


@contextlib.contextmanager
def underlay(one, other, ms):
    """All that the router carries between two machines."""
    with (
        _delayed(None, f"to-{one.name}", ms, *_ALL, "indev", f"to-{other.name}"),
        _delayed(None, f"to-{other.name}", ms, *_ALL, "indev", f"to-{one.name}"),
    ):
        yield


@contextlib.contextmanager
def channel(machine, ms):
    """All between a machine and the controllers, which are at the router's own address."""
    with (
        _delayed(machine.name, "wan", ms, "match", "ip", "dst", ROUTER, protocol="ip"),
        _delayed(None, f"to-{machine.name}", ms, "match", "ip", "src", ROUTER, protocol="ip"),
    ):
        yield


@contextlib.contextmanager
def _delayed(namespace, device, ms, *selector, protocol="all"):
    """Delays what a device sends, or only what a `u32` selector matches."""
    number = next(_numbers)
    line, returning, leaving = f"delay{number}", 2 * number, 2 * number + 1
    entered = partial(inside, namespace) if namespace else contextlib.nullcontext

    def remove_filter(priority):
        with entered():
            run("tc", "filter", "delete", "dev", device, "egress", "prio", priority)

    with contextlib.ExitStack() as made:
        with entered():
            # What was on its way over loopback need not go back there. It can arrive from the line, as bare IP.
            made.enter_context(_line(line, _TUN if device == "lo" else _TAP, ms))
            if device != "lo":
                _add_filter(line, "ingress", "u32", *_ALL, *_REDIRECT, device)
                _add_filter(device, "egress", "prio", returning, "u32", *_ALL, "indev", line, "classid", "1:1")
                made.callback(remove_filter, returning)
            matching = ("protocol", protocol, "u32", *(selector or _ALL))
            _add_filter(device, "egress", "prio", leaving, *matching, *_REDIRECT, line)
            made.callback(remove_filter, leaving)
        yield


@contextlib.contextmanager
def _line(name, kind, ms):
    """A device that receives, that much later, all that it sends."""
    with Path("/dev/net/tun").open("r+b", buffering=0) as device:
        fcntl.ioctl(device, _TUNSETIFF, struct.pack("16sH22x", name.encode(), kind | _NO_HEADER))
        for family, setting in (("ipv6", "disable_ipv6"), ("ipv4", "route_localnet"), ("ipv4", "accept_local")):
            Path("/proc/sys/net", family, "conf", name, setting).write_text("1")
        Path("/proc/sys/net/ipv4/conf", name, "rp_filter").write_text("0")
        run("ip", "link", "set", name, "mtu", 65_000, "txqueuelen", 10_000, "up")
        with Program(sys.executable, "-I", "-S", delay_line.__file__, ms / 1000, stdin=device, until="ready") as holder:
            prioritise(holder.process.pid)
            yield


def _add_filter(device, way, *rule):
    if "clsact" not in run("tc", "qdisc", "show", "dev", device).stdout:
        run("tc", "qdisc", "add", "dev", device, "clsact")
    run("tc", "filter", "add", "dev", device, way, *rule)
