"""The commands that need root: the emulation, and a real machine as a switch."""

import contextlib
import os
import re
import shlex
from argparse import ArgumentParser, ArgumentTypeError
from ipaddress import IPv4Address
from pathlib import Path

from secvne_ctl.cli.arguments.shared import Commands, add, add_group, as_json, rest, value
from secvne_ctl.defaults import DEFAULT_SUBSTRATE, KEY_DIRECTORY, SIDES
from secvne_ctl.sockets import LOOPBACK, OPENFLOW_PORT


def add_to(top: Commands) -> None:
    _add_lab(add_group(top, "lab", "the emulated clouds"))
    _add_node(add_group(top, "node", "this machine as a switch of the substrate"))


def _add_lab(lab: Commands) -> None:
    up = add(lab, "up", "cli.lab:up", "emulate a substrate in Mininet (needs root)", rest())
    up.add_argument("--topology", default=DEFAULT_SUBSTRATE, metavar="FILE", help="default: three-clouds.yaml")
    up.add_argument("--no-cli", action="store_true", help="run until SIGINT or SIGTERM, without the Mininet prompt")
    up.add_argument(
        "--bfd-interval", type=value("cli.values:Count"), metavar="MS", help="default: 30, or 50 with over 30 links"
    )
    up.add_argument("--shape", action="store_true", help="hold each link to its bw and delay")
    up.add_argument("--single-homed", action="store_true", help="plug each host into its working side only")
    up.add_argument(
        "--controller",
        type=_endpoint,
        default=f"{LOOPBACK}:{OPENFLOW_PORT}",
        metavar="IP:PORT",
        help="where the switches connect (default: %(default)s)",
    )
    cut = add(lab, "cut", "cli.lab:cut", "cut the link between two switches")
    cut.add_argument("a", metavar="SWITCH")
    cut.add_argument("b", metavar="SWITCH")
    cut.add_argument("--silent", action="store_true", help="drop its frames, and leave its carrier up")
    kill = add(lab, "kill", "cli.lab:kill", "stop a switch, or all those of a cloud")
    kill.add_argument("name", metavar="SWITCH_OR_CLOUD")
    add(lab, "restore", "cli.lab:restore", "undo every cut and kill")


def _add_node(group: Commands) -> None:
    keyed = ArgumentParser(add_help=False)
    keyed.add_argument("name", metavar="NAME", help="the switch")
    keyed.add_argument("--keys", type=Path, default=KEY_DIRECTORY, metavar="DIR", help="default: %(default)s")
    add(group, "key", "cli.node:key", "make this machine's tunnel key if it has none, and print the public half", keyed)
    up = add(group, "up", "cli.node:up", "make this machine that switch, or bring it up to date, and keep it so", keyed)
    up.add_argument("--substrate", required=True, metavar="FILE")
    up.add_argument(
        "--controller",
        action="append",
        type=value("spec.substrate:Target"),
        metavar="[ssl:]IP:PORT",
        help="default: those in the file",
    )
    up.add_argument(
        "--tls", nargs=3, type=Path, default=(), metavar=("KEY", "CERTIFICATE", "AUTHORITY"), help="for ssl:"
    )
    up.add_argument(
        "--bfd-interval", type=value("cli.values:Count"), default=100, metavar="MS", help="default: %(default)s"
    )
    up.add_argument("--instance", action="store_true", help="NAME is that of a systemd instance, and may be escaped")

    which = ArgumentParser(add_help=False)
    which.add_argument("name", nargs="?", metavar="NAME", help="refuse if this machine is another switch")
    add(group, "down", "cli.node:down", "remove what up made", which)
    add(
        group, "status", "cli.node:status", "show the controllers, links and hosts, and what is wrong", which, as_json()
    )

    host = ArgumentParser(add_help=False, parents=[rest()])
    host.add_argument("network", metavar="NETWORK")
    host.add_argument("host", metavar="HOST")
    host.add_argument("--side", choices=SIDES, help="default: the one that is on this switch")
    workload = add(group, "attach", "cli.node:attach", "plug a workload into a host's port", host)
    where = workload.add_mutually_exclusive_group(required=True)
    where.add_argument("--container", metavar="NAME", help="a Docker or Podman container, running or stopped")
    where.add_argument("--netns", metavar="NAME", help="a named network namespace")
    where.add_argument("--pid", type=value("cli.values:Count"), help="the network namespace of a process")
    where.add_argument("--interface", type=_interface, metavar="NAME", help="a VM's tap device, or a network card")
    workload.add_argument(
        "--start",
        type=_command,
        default=(),
        metavar="COMMAND",
        help="with --netns or --interface: starts the workload when its side is to serve; no shell reads it",
    )
    workload.add_argument(
        "--no-addresses", action="store_true", help="leave its addresses and routes to it, as for DHCP"
    )
    workload.add_argument(
        "--grace",
        type=value("cli.values:Grace"),
        metavar="SECONDS",
        help="how long it may be away before the other side takes over (default: as before, or 2)",
    )
    add(group, "detach", "cli.node:detach", "unplug it", host)


def _interface(text: str) -> str:
    if not re.fullmatch(r"[^\s/:]+", text) or len(os.fsencode(text)) > 15:
        raise ArgumentTypeError(f"expected an interface's name, of at most 15 bytes, not {text!r}")
    return text


def _command(text: str) -> list[str]:
    try:
        words = shlex.split(text)
    except ValueError as error:
        raise ArgumentTypeError(f"cannot read {text!r}: {str(error).lower()}") from None
    if not words:
        raise ArgumentTypeError("expected a command")
    return words


def _endpoint(text: str) -> tuple[str, int]:
    address, _, port = text.rpartition(":")
    with contextlib.suppress(ValueError):
        if 0 < int(port) < 2**16:
            return str(IPv4Address(address)), int(port)
    raise ArgumentTypeError(f"expected an address such as {LOOPBACK}:{OPENFLOW_PORT}, not {text!r}")
