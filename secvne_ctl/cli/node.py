"""The commands under `secvne node`."""

import contextlib
import re
import signal
import sys
from argparse import Namespace
from collections.abc import Container, Iterator
from dataclasses import asdict
from urllib.parse import unquote

from secvne_ctl.cli import tables
from secvne_ctl.cli.output import NotWell, show_result
from secvne_ctl.cli.remote import client_of
from secvne_ctl.machine.system import MachineError, prepare
from secvne_ctl.node import agent, attaching, links
from secvne_ctl.node.keys import key_of
from secvne_ctl.node.plan import Plan
from secvne_ctl.node.status import findings
from secvne_ctl.node.switch import Node
from secvne_ctl.node.workloads import Way
from secvne_ctl.spec import SpecError, load_substrate
from secvne_ctl.spec.errors import quoted, suggestion
from secvne_ctl.tunnels.fastd import KeyGenerationError


@contextlib.contextmanager
def _node(name: str | None = None, must_be_up: bool = False) -> Iterator[Node]:
    prepare("a node")
    # By an exception, so that what has been made so far is put on record.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: sys.exit(128 + number))
    try:
        with Node.here(name) as node:
            if must_be_up and not node.name:
                raise MachineError("this machine is no switch; make it one with: secvne node up")
            yield node
    except (OSError, KeyGenerationError) as error:
        raise MachineError(str(error)) from error


def key(args: Namespace) -> None:
    with _node():
        print(f"key: {key_of(args.name, args.keys).public}" + ("" if links.has_vxlan() else "\nvxlan: false"))


def up(args: Namespace) -> None:
    substrate = load_substrate(args.substrate)
    if args.instance:
        args.name = switch_of_instance(args.name, substrate.nodes)
    if args.name not in substrate.nodes:
        raise SpecError.at(
            args.substrate, None, f"no switch {quoted(args.name)}{suggestion(args.name, substrate.nodes)}"
        )
    if not (controllers := args.controller or substrate.controllers):
        raise SpecError.at(args.substrate, None, "has no `controllers`; list them there, or give --controller")
    with _node(args.name) as node:
        for news in node.up(Plan.of(substrate, args.name, args.keys, controllers, args.tls, args.bfd_interval)):
            print(news)
        agent.start(node)


def switch_of_instance(instance: str, switches: Container[str]) -> str:
    """People write `eu-west` as it is. `systemd-escape` writes it `eu\\x2dwest`, and `eu/west` as `eu-west`."""
    plain, with_slashes = (
        unquote(re.sub(r"\\x(?=[0-9a-fA-F]{2})", "%", each)) for each in (instance, instance.replace("-", "/"))
    )
    return with_slashes if plain not in switches and with_slashes in switches else plain


def down(args: Namespace) -> None:
    with _node(args.name) as node:
        name = node.name
        attaching.forget_all(node)
        node.down()
    print(f"switch {name} is removed; its key is kept" if name else "this machine is no switch")


def status(args: Namespace) -> None:
    with _node(args.name, must_be_up=True) as node:
        found = list(map(asdict, findings(node)))
    show_result(args, {"switch": node.name, "parts": found}, tables.node(node.name, found))
    if any(finding["problem"] for finding in found):
        raise NotWell


def attach(args: Namespace) -> None:
    names = {Way.NETNS: args.netns, Way.PID: args.pid, Way.CONTAINER: args.container, Way.INTERFACE: args.interface}
    [(way, name)] = ((way, str(name)) for way, name in names.items() if name is not None)
    if args.start and way not in (Way.NETNS, Way.INTERFACE):
        raise SpecError.at("--start", None, "is for --netns and --interface; a container is started by its engine")
    client = client_of(args)
    with _node(must_be_up=True) as node:
        host, workload = (args.network, args.host, args.side), attaching.workload_of(way, name, args.start)
        order = attaching.Order(*host, workload, args.grace, not args.no_addresses, args.url, args.ca_cert)
        attachment, has_agent = attaching.attach(node, client, order), node.agent is not None
    print(tables.attached(attaching.await_outcome(client, attachment, has_agent), client.network(args.network)))


def detach(args: Namespace) -> None:
    with _node() as node:
        print(attaching.detach(node, client_of(args), args.network, args.host, args.side))
