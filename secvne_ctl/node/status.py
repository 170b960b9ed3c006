"""How a node is doing, and what to look at where it is not well."""

from secvne_ctl.machine import ovs, queues
from secvne_ctl.machine.ovs import vsctl
from secvne_ctl.machine.system import eventually, interface_index
from secvne_ctl.model.amounts import figure
from secvne_ctl.node import links
from secvne_ctl.node.host_status import Finding, workload_findings
from secvne_ctl.node.links import Tunnel
from secvne_ctl.node.switch import Node
from secvne_ctl.tunnels import fastd
from secvne_ctl.tunnels.watchdog import RESET_MESSAGE

_UNTIL_UP = "until `secvne node up` runs again"
_STATUS_SECONDS = 6
"""Open vSwitch notes how a connection is doing every five."""


def findings(node: Node) -> list[Finding]:
    # Its database would go on showing how things were.
    if not (daemon := ovs.find(node.inventory)):
        remedy = "run `secvne node up` again" if ovs.is_private(node.inventory) else "start it"
        return [Finding("Open vSwitch", "", f"not running; {remedy}")]
    if problem := daemon.lost_upcalls():
        return [Finding("Open vSwitch", "", problem)]
    if node.bridge not in vsctl("list-br").split():
        return [Finding("Open vSwitch", "", f"it has lost the bridge {node.bridge}; run `secvne node up` again")]
    found = [_controller(row) for row in vsctl("--bare", "--columns=controller", "list", "Bridge", node.bridge).split()]
    for tunnel in node.tunnels:
        found.append(Finding(f"link to {tunnel.neighbour}", _about(node, tunnel), _problem(node, tunnel)))
    found += workload_findings(node)
    return sorted(found, key=lambda finding: finding.part)


def _controller(row: str) -> Finding:
    eventually(
        lambda: ovs.get("Controller", row, "is_connected") == "true" or ovs.get("Controller", row, "status:last_error"),
        _STATUS_SECONDS,
    )
    part = f"controller {ovs.get('Controller', row, 'target')}"
    if ovs.get("Controller", row, "is_connected") == "true":
        return Finding(part, f"role {ovs.get('Controller', row, 'role')}", None)
    return Finding(
        part, "", f"not connected: {ovs.get('Controller', row, 'status:last_error') or 'no attempt has ended yet'}"
    )


def _about(node: Node, tunnel: Tunnel) -> str:
    """With what a link lacks although it works."""
    notes = [node.describe(tunnel)]
    if queue := node.queues.get(tunnel.device):
        notes.append(f"queue for {figure(queue.bw)} Mbit/s")
    elif module := queues.kernel_lacks():
        notes.append(f"no queue, since this kernel has no {module}")
    else:
        notes.append(f"no queue {_UNTIL_UP}")
    if interface_index(tunnel.device) and not node.is_verified(tunnel):
        notes.append(f"unverified {_UNTIL_UP}")
    return "; ".join(notes)


def _problem(node: Node, tunnel: Tunnel) -> str | None:
    """From the bottom up, since the first fault explains the rest."""
    there = tunnel.neighbour
    if lack := node.lack(tunnel):
        return f"its {lack} is gone; run `secvne node up` again"
    if ovs.get("Interface", tunnel.device, "bfd_status:forwarding") == "true":
        return None
    if tunnel.address and not links.underlay_mtu(tunnel.address):
        return f"this machine has no route to {tunnel.address}"
    if tunnel.vni:
        return (
            f"nothing comes from {tunnel.address}: {there} is not up, UDP {links.VXLAN_PORT} is blocked, "
            "or its kernel has no VXLAN (then give it `vxlan: false`)"
        )
    peers = fastd.peers(node.inventory.files, tunnel.device)
    said = node.inventory.last_words(tunnel.device, but=RESET_MESSAGE)
    if not peers:
        return f"fastd keeps ending: {said}"
    if any(peer["connection"] for peer in peers):
        return (
            f"the tunnel was made, but BFD hears nothing: the way to {there} is cut, or its Open vSwitch is not running"
        )
    way = (
        f"UDP to {tunnel.address} port {tunnel.remote_udp_port}"
        if tunnel.address
        else f"UDP to our port {tunnel.udp_port}"
    )
    lacking = "; this kernel has no VXLAN, so give this switch `vxlan: false`"
    return (
        f"no handshake: {there} is not up, {way} is blocked, or the two substrate files differ in a key, class or MTU"
        + (lacking if tunnel.tunnel_class == "plain" and not links.has_vxlan() else "")
        + f" (fastd: {said.rpartition(' | ')[2]})"
    )
