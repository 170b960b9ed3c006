"""How a node's workloads are doing, and the agent that looks after them. Each is looked at as it is now."""

from collections.abc import Iterator
from dataclasses import dataclass

from secvne_ctl.machine import ovs
from secvne_ctl.machine.addressing import Interface
from secvne_ctl.machine.system import MachineError, eventually, interface_index
from secvne_ctl.model.amounts import figure
from secvne_ctl.node import agent
from secvne_ctl.node.attachments import Attachment, Progress, Records
from secvne_ctl.node.switch import Node
from secvne_ctl.node.workloads import Finder, Way, Whereabouts

_AGENT_SECONDS = 6
"""How long it may need to load, after `up`."""


@dataclass(frozen=True)
class Finding:
    part: str
    about: str
    problem: str | None
    state: str = "up"
    """How it is, if it has no problem."""


def workload_findings(node: Node) -> Iterator[Finding]:
    records = Records(node)
    yield _agent(node, records)
    found = Finder().find({each.workload for each in records.attachments.values()})
    for port, attachment in records.attachments.items():
        yield _attached(attachment, records.progress[port], found[attachment.workload])
    yield from (_attached_earlier(port) for port in node.ports("host") if port not in records.attachments)


def _agent(node: Node, records: Records) -> Finding:
    if not node.agent:
        return Finding("agent", "", None, "none until `secvne node up` runs again")
    if not node.inventory.runs(node.agent):
        return Finding("agent", "", "not running, so nothing is kept right; run `secvne node up` again")
    if not eventually(lambda: agent.is_running(node.inventory), _AGENT_SECONDS):
        return Finding("agent", "", f"it keeps ending: {node.inventory.last_words(agent.LOG)}")
    trouble = records.attachments and records.trouble
    problem = f"it can start no spare and follow no update: {trouble}" if trouble else None
    return Finding("agent", f"log in {node.inventory.files / agent.LOG}.log", problem)


def _attached(attachment: Attachment, progress: Progress, where: Whereabouts) -> Finding:
    role = {True: ", serving", False: ", standing by", None: ""}[progress.serves]
    about = f"{attachment.workload}, port {attachment.port}, {attachment.side} side{role}"
    about += f", {figure(attachment.grace)} s of grace"
    if attachment.workload.way is Way.INTERFACE:
        about += f"; for {attachment.addressing}"
    is_spare = not where.is_running and not progress.cable and bool(interface_index(attachment.port))
    state = "starting" if progress.is_starting else "cold spare" if is_spare else "up"
    if progress.is_disowned:
        problem: str | None = "the controller no longer has it attached here; detach it, or attach it again"
    elif not (problem := progress.failure or progress.start_failure or where.problem) and state == "up":
        problem = _workload_problem(attachment, progress, where)
    return Finding(f"host {attachment}", about, problem, state)


def _workload_problem(attachment: Attachment, progress: Progress, where: Whereabouts) -> str | None:
    if not where.is_running:
        is_out_of_reach = not attachment.workload.start and attachment.workload.way is not Way.INTERFACE
        if is_out_of_reach and interface_index(attachment.port):
            return f"its {attachment.workload.way} is gone, and what is left cannot be kept right; attach it again"
        return where.absence
    if not progress.cable or progress.cable.identity != where.identity or not interface_index(attachment.port):
        return "it runs, but is not plugged in"
    if (problem := _port_problem(attachment.port)) or not where.namespace:
        return problem
    try:
        lacking = attachment.addressing.lacks(Interface.read(progress.cable.device, where.namespace))
    except MachineError:
        return f"it has no {progress.cable.device} any more"
    return f"it lacks {', '.join(lacking)}" if lacking else None


def _attached_earlier(port: str) -> Finding:
    """By a version that kept no record."""
    host, side, grace = (ovs.get("Interface", port, f"external_ids:{mark}") for mark in ("host", "side", "grace"))
    about = f"port {port}, {side} side" + (f", {grace} s of grace" if grace else "")
    problem = _port_problem(port) if interface_index(port) else "its namespace has ended; attach it again, or detach it"
    return Finding(f"host {host}", f"{about}; not followed until it is attached again", problem)


def _port_problem(port: str) -> str | None:
    if not (number := ovs.get("Interface", port, "ofport")):
        return "its port is not on the bridge"
    if number == "-1":
        return f"Open vSwitch cannot use its port: {ovs.get('Interface', port, 'error')}"
    if ovs.get("Interface", port, "link_state") == "down":
        return "its interface is down, so the controller takes it for missing"
    return None
