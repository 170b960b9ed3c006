"""`attach` and `detach`. They put a workload on record and plug it in if it runs. The agent does the rest."""

import contextlib
import json
import os
import shutil
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace

from secvne_ctl.client import Client, Json, Refused, Unreachable
from secvne_ctl.machine.inventory import Kind, identity
from secvne_ctl.machine.ovs import vsctl
from secvne_ctl.machine.system import MachineError, eventually, interface_index
from secvne_ctl.model.amounts import figure
from secvne_ctl.model.ports import is_host_port
from secvne_ctl.node import cables, containers, news
from secvne_ctl.node.attachments import Access, Attachment, Progress, Records
from secvne_ctl.node.switch import Node
from secvne_ctl.node.workloads import Way, Whereabouts, Workload, locate

_BINDING_SECONDS, _STARTING_SECONDS = 5, 20


@dataclass(frozen=True)
class Order:
    """What the operator has asked `attach` for."""

    network: str
    host: str
    side: str | None
    workload: Workload
    grace: float | None
    sets_addresses: bool
    url: str
    authority: str | None


def workload_of(way: Way, name: str, start: Sequence[str]) -> Workload:
    """Raises MachineError if there is no such container or process, or no such program to start it."""
    if way is Way.CONTAINER:
        engine, name = containers.engine_of(name)
        return Workload(way, name, tuple(engine.starting(name)), engine)
    if way is Way.PID:
        if not (process := identity(Kind.PROCESS, name)):
            raise MachineError(f"there is no network namespace /proc/{name}/ns/net")
        return Workload(way, name, process=process)
    if not start:
        return Workload(way, name)
    program, *arguments = start
    if not (found := shutil.which(program)):
        raise MachineError(f"--start: there is no program {program}")
    return Workload(way, name, (os.path.abspath(found), *arguments))  # noqa: PTH100 (a link keeps its name)


def attach(node: Node, client: Client, order: Order) -> Attachment:
    name, host, workload = order.network, order.host, order.workload
    where = locate(workload)
    if not where.identity and not workload.start:
        missing = f"network namespace /run/netns/{workload.name}" if workload.way is Way.NETNS else workload
        raise MachineError(f"there is no {missing}")
    if where.namespace and where.namespace.samefile("/proc/self/ns/net"):
        raise MachineError(cables.OWN_NAMESPACE)
    before = _port(node, network := client.network(name), host, order.side)
    with Records.of(node) as records:
        _check_free(records, order, before["name"], where)
        if workload.way is Way.INTERFACE and where.identity:
            cables.check_interface(workload.name, network["mtu"])
        records.access = _access(node, client, order, records.access)
        # Told first, so that the node cannot move away while its host is being plugged in.
        client.set_attached(name, host, before["side"], True, order.grace)
        try:
            return _take_on(node, records, order, before, where, {port["name"] for port in network["ports"]})
        except BaseException:
            _tell_failure(client, name, host, before)
            raise


def await_outcome(client: Client, attachment: Attachment, has_agent: bool) -> str:
    """Wait until the controller sees the workload or its spare, and say what has been done. The node must be free."""
    workload, port = attachment.workload, Json()

    def is_settled() -> bool:
        network = client.network(attachment.network)
        port.update(next((each for each in network["ports"] if each["name"] == attachment.port), {}))
        is_due = port.get("spare") and _serves(network, port)
        is_shown = port.get("live") or port.get("spare") or (port.get("number") and workload.way is Way.INTERFACE)
        return bool(is_shown and not is_due) or bool(workload.start and _start_failure(attachment.port))

    is_seen = eventually(is_settled, _STARTING_SECONDS if workload.start and has_agent else _BINDING_SECONDS)
    with Node.here() as node:
        progress = Records(node).progress.get(attachment.port)
    if progress and progress.start_failure:
        raise MachineError(f"{attachment} is attached, but {progress.start_failure}")
    wanted, cable = attachment.addressing, progress and progress.cable
    how = f"as {cable.device}" if cable else "as a cold spare" if port.get("spare") else "but not plugged in"
    done = f"{attachment}: attached {how}, on the {attachment.side} side, with an MTU of {wanted.mtu}"
    remarks = [f"{done} and {figure(attachment.grace)} s of grace"]
    if workload.way is Way.INTERFACE:
        remarks.append(f"what is behind it must have {wanted}")
    if not is_seen:
        remarks.append("the controller has yet to see its port")
    if not has_agent:
        remarks.append("nothing follows it until `secvne node up` runs again")
    return "; ".join(remarks)


def detach(node: Node, client: Client, name: str, host: str, side: str | None) -> str:
    """On a machine that does not have the host, it only tells the controller, which is all that a lost one allows."""
    ports = _let_go(node, f"{name}.{host}", side) if node.name else set()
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


def forget_all(node: Node) -> None:
    """Before `down`, which removes the cables. A damaged record is no reason to keep a switch."""
    with contextlib.suppress(MachineError):
        for progress in Records(node).progress.values():
            cables.give_back(progress)
    Records.erase(node)


def _let_go(node: Node, host: str, side: str | None) -> set[str]:
    """Returns the ports that it had. Those that an earlier version has attached are only on the bridge."""
    marks = [f"external_ids:host={json.dumps(host)}", *([f"external_ids:side={side}"] if side else [])]
    ports = set(vsctl("--bare", "--columns=name", "find", "Interface", *marks).split())
    with Records.of(node) as records:
        ports |= {port for port, each in records.attachments.items() if str(each) == host and side in (None, each.side)}
        for port in ports:
            _remove(node, records, port)
    return ports


def _remove(node: Node, records: Records, port: str) -> None:
    cables.unplug(node, port, records.progress.get(port))
    records.forget(port)


def _check_free(records: Records, order: Order, port: str, where: Whereabouts) -> None:
    """To attach the same workload again is harmless, under whichever name. One that has ended for good gives way."""
    workload, earlier = order.workload, records.attachments.get(port)
    is_same = earlier and (earlier.workload.way, earlier.workload.name) == (workload.way, workload.name)
    is_plugged_in = where.namespace and cables.end_in(port, where.namespace)
    has_ended = earlier and not earlier.workload.start and not locate(earlier.workload).identity
    if interface_index(port) and not (is_same or is_plugged_in or has_ended):
        raise MachineError(f"{order.network}.{order.host} is attached here already; detach it first")
    for other in (each for each in records.attachments.values() if each.port != port):
        if other.workload.way is workload.way is Way.INTERFACE and other.workload.name == workload.name:
            raise MachineError(f"{workload} is attached as {other} already; detach that first")


def _access(node: Node, client: Client, order: Order, earlier: Access | None) -> Access:
    """The admin's token is not kept. It gets the switch one of its own, unless that has one which still works."""
    authority = order.authority and os.path.abspath(order.authority)  # noqa: PTH100 (a link may come to lead elsewhere)
    if earlier:
        try:
            (access := Access(order.url, earlier.token, authority)).client().workloads(node.name)
        except Refused as refusal:
            if refusal.problem["status"] not in (401, 403):
                raise
        else:
            return access
    try:
        return Access(order.url, client.create_switch_token(node.name), authority)
    except Refused as refusal:
        if (refusal.problem["status"], refusal.problem["type"]) == (404, "about:blank"):
            raise MachineError("the controller is of an earlier version than this machine; upgrade it first") from None
        raise


def _take_on(node: Node, records: Records, order: Order, port: Json, where: Whereabouts, ports: set[str]) -> Attachment:
    """`ports` has the names of all that the network has."""
    assert records.access
    name = port["name"]
    if not (word := (news.ask(records.access.client(), node.name).words or {}).get(name)):
        raise MachineError(f"host {order.host} has just been moved or removed; try again")
    host = order.network, order.host, port["side"], name
    attachment = Attachment(*host, order.workload, word.addressing, word.grace, order.sets_addresses)
    # Of an earlier network with this name, whose addresses would clash with the new ones.
    for old in [each.port for each in records.attachments.values() if str(each) == str(attachment)]:
        if old not in ports:
            _remove(node, records, old)

    progress = replace(records.progress.get(name, Progress()), is_to_start=not where.is_running, serves=word.serves)
    progress.failure = progress.start_failure = None
    progress.is_disowned = False
    if where.identity and (where.is_running or not order.workload.start):
        cables.plug(node, attachment, progress, where)
    records.attachments[name], records.progress[name] = attachment, progress
    return attachment


def _serves(network: Json, port: Json) -> bool:
    return port["side"] == network["serving"] or not network["embedding"]["nodes"][port["node"]]["backup"]


def _start_failure(port: str) -> str | None:
    with Node.here() as node:
        progress = Records(node).progress.get(port)
    return progress.start_failure if progress else None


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
    if not (here := [port for port in ports if port["switch"] == node.name]):
        places = " or ".join(f"{port['switch']} ({port['side']})" for port in ports)
        raise MachineError(f"host {host} plugs into {places}, and this machine is {node.name}")
    if not is_host_port(here[0]["name"]):
        raise MachineError(f"the request binds host {host} to the port {here[0]['name']!r}; add that port yourself")
    return here[0]
