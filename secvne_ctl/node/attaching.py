"""Plugs a namespace or a container into its host's port, and out again."""

import json
import re
import sys
from itertools import count
from pathlib import Path

from secvne_ctl.client import Client, Json, Refused, Unreachable
from secvne_ctl.machine.addressing import Addressing, setting_up
from secvne_ctl.machine.hosts import add_cable
from secvne_ctl.machine.inventory import Kind
from secvne_ctl.machine.ovs import vsctl
from secvne_ctl.machine.system import MachineError, batch, eventually, interface_index, run
from secvne_ctl.model.amounts import figure
from secvne_ctl.node.switch import Node
from secvne_ctl.spec import load_request

_BINDING_SECONDS = 5


def attach(
    node: Node, client: Client, name: str, host: str, side: str | None, namespace: Path, grace: float | None = None
) -> str:
    """Plug a namespace into a host's port, and wait until the controller has seen it there."""
    if not namespace.exists():
        raise MachineError(f"there is no network namespace {namespace}")
    if namespace.samefile("/proc/self/ns/net"):
        raise MachineError("that is this machine's own network namespace; a host needs another")
    before = _port(node, client.network(name), host, side)
    if interface_index(before["name"]):
        raise MachineError(f"{name}.{host} is attached here already; detach it first")

    # Told first, so that the node cannot move away while its host is being plugged in.
    network = client.set_attached(name, host, before["side"], True, grace)
    try:
        device = _plug(node, network, port := _port(node, network, host, before["side"]), namespace)
    except BaseException:
        try:
            _unplug(node, [before["name"]])
        finally:
            _tell_failure(client, name, host, before)
        raise

    def is_seen() -> bool:
        now = _port(node, client.network(name), host, port["side"])
        return bool(now["number"] and now.get("live", True))

    done = f"{name}.{host}: attached as {device}, on the {port['side']} side, with an MTU of {network['mtu']}"
    if port.get("grace") is not None:
        done += f" and {figure(port['grace'])} s of grace"
    return done if eventually(is_seen, _BINDING_SECONDS) else f"{done}; the controller has yet to see its port"


def detach(node: Node, client: Client, name: str, host: str, side: str | None) -> str:
    """On a machine that does not have the host, it only tells the controller, which is all that a lost one allows."""
    marks = [f"external_ids:host={json.dumps(f'{name}.{host}')}", *([f"external_ids:side={side}"] if side else [])]
    ports = vsctl("--bare", "--columns=name", "find", "Interface", *marks).split() if node.name else []
    _unplug(node, ports)
    try:
        known = client.network(name)["ports"]
    except Refused as refusal:
        if ports and refusal.problem["status"] == 404:
            return f"{name}.{host}: detached; its network is gone"
        raise
    mine = [
        p
        for p in known
        if p["host"] == host and p["attached"] and (p["side"] == side or (p["switch"] == node.name and not side))
    ]
    if not mine and not ports:
        raise MachineError(f"{name}.{host} is not attached here; for one on a machine that is lost, give --side")
    for port in mine:
        client.set_attached(name, host, port["side"], False)
    return f"{name}.{host}: detached"


def _tell_failure(client: Client, name: str, host: str, before: Json) -> None:
    try:
        client.set_attached(name, host, before["side"], before["attached"], before.get("grace"))
    except (Refused, Unreachable) as error:
        print(f"secvne: the controller still takes {name}.{host} for attached; detach it ({error})", file=sys.stderr)


def _port(node: Node, network: Json, host: str, side: str | None) -> Json:
    ports: list[Json] = [port for port in network["ports"] if port["host"] == host and side in (None, port["side"])]
    if not ports:
        known = ", ".join(f"{port['host']} ({port['side']})" for port in network["ports"]) or "none"
        raise MachineError(f"{network['name']} has no such port; it has {known}")
    if not (here := [port for port in ports if port["switch"] == node.name and re.fullmatch(r"\w+", port["name"])]):
        places = " or ".join(f"{port['switch']} ({port['side']})" for port in ports)
        raise MachineError(f"host {host} plugs into {places}, and this machine is {node.name}")
    return here[0]


def _plug(node: Node, network: Json, port: Json, namespace: Path) -> str:
    taken = {link["ifname"] for link in json.loads(run("ip", "-json", "link", inside=namespace))}
    device, mtu = next(name for number in count() if (name := f"eth{number}") not in taken), int(network["mtu"])
    # The port of a namespace that has ended is still there, and the userspace datapath would go on reading its device.
    _unplug(node, [port["name"]])
    add_cable(node.inventory, port["name"], device, namespace, mtu)
    # What comes over a socket is validated again before root acts on it.
    host = (request := load_request(network["request"])).hosts[port["host"]]
    wanted = Addressing(host.mac, mtu, host.ips, request.addresses.gateways(host))
    batch("ip", setting_up(device, wanted), inside=namespace)
    marks = {"secvne": "host", "host": f"{network['name']}.{port['host']}", "side": port["side"]}
    if port.get("grace") is not None:
        marks["grace"] = figure(port["grace"])
    settings = (f"external_ids:{key}={json.dumps(value)}" for key, value in marks.items())
    vsctl("add-port", node.bridge, port["name"], "--", "set", "Interface", port["name"], *settings)
    return device


def _unplug(node: Node, ports: list[str]) -> None:
    for port in ports:
        vsctl("--if-exists", "del-port", port)
    node.inventory.remove(Kind.INTERFACE, *ports)
