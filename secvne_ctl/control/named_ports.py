"""Keeps a port that a request names with `hosts[].port` from serving two purposes."""

from secvne_ctl.control.state import State
from secvne_ctl.dataplane import Deployment, HostPort
from secvne_ctl.model import Rejected, called


def check_free(state: State, planned: Deployment) -> None:
    """Raises Rejected if a link or another network has one of its named ports."""
    for port in planned.named_ports:
        if owner := _link_on(state, port) or _host_on(state, port, other_than=planned.uid):
            raise Rejected(f"host {port.host.name}: port {port.name} of {port.switch} belongs to {owner}", proven=True)


def _link_on(state: State, port: HostPort) -> str | None:
    reported, links = state.switch(port.switch).ports, state.substrate.links_at[port.switch]
    return next((called(key) for n, key in links.items() if n in reported and reported[n].name == port.name), None)


def _host_on(state: State, port: HostPort, other_than: str) -> str | None:
    for network in map(state.networks.__getitem__, state.users.get(port.switch, ())):
        for deployment in network.deployments if network.uid != other_than else ():
            if theirs := deployment.port_named.get((port.switch, port.name)):
                return f"host {theirs.host.name} of network {network.name}"
    return None
