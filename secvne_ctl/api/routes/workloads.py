"""What the agent on a real machine asks: how its workloads are to be configured, and which of them are to serve."""

import asyncio
import logging
import time
from collections.abc import Iterator
from hashlib import sha256
from typing import Annotated

from fastapi import APIRouter, Query, Request
from pydantic import BaseModel, Field

from secvne_ctl.api.authenticator import WORKLOADS_PATH
from secvne_ctl.api.problems import NoSuchPlace, documented
from secvne_ctl.api.routes import Admin, Asking, Serving, in_worker, stored_state
from secvne_ctl.control import conditions, hosts
from secvne_ctl.control.network import Network
from secvne_ctl.control.state import State
from secvne_ctl.model import Side
from secvne_ctl.service.service import Service
from secvne_ctl.spec.errors import quoted, suggestion

log = logging.getLogger(__name__)

_LOOK_SECONDS = 0.05
_WAIT_SECONDS = 4.0
"""Short, since a node that waits on a controller whose machine has died finds its successor only afterwards."""

routes = APIRouter(tags=["workloads"])

Switch = Annotated[str, Query(description="A switch's name.")]


class Workload(BaseModel):
    network: str
    host: str
    side: Side
    port: str = Field(description="The name of its port on the switch.")
    mac: str
    mtu: int
    ips: list[str]
    gateways: list[str] = Field(description="For its default routes.")
    grace: float
    serves: bool = Field(description="Its side serves, or it has no other.")
    may_start: bool = Field(description="It serves, and every live switch has cut off the other side.")


class Workloads(BaseModel):
    version: str = Field(description="Give this as `unless` the next time.")
    items: list[Workload]


class SwitchToken(BaseModel):
    token: str


@routes.get(WORKLOADS_PATH, responses=documented(404, 422))
async def list_workloads(
    http: Request,
    service: Serving,
    caller: Asking,
    switch: Switch,
    unless: Annotated[str, Query(description="Wait a few seconds for a `version` other than this.")] = "",
) -> Workloads:
    """The hosts that are attached on a switch. It is for admins, and for that switch's own token."""
    if caller.switch != switch:
        caller.require_admin("another switch's list" if caller.switch else "this route")
    _require_switch(service.state, switch)
    deadline = time.monotonic() + _WAIT_SECONDS
    with http.app.state.authenticator.streaming(caller):
        while True:
            found = await in_worker(service, _workloads, state := await stored_state(service), switch)
            if found.version != unless or not await _await_news(service, state, switch, deadline):
                return found


@routes.post(f"{WORKLOADS_PATH}/token", responses=documented(404, 422))
async def create_switch_token(http: Request, admin: Admin, service: Serving, switch: Switch) -> SwitchToken:
    """A token that can only list this switch's workloads. It replaces the switch's earlier one."""
    _require_switch(service.state, switch)
    token = await http.app.state.authenticator.create_switch_token(switch)
    log.info("switch %s: given a new token by %s", switch, admin)
    return SwitchToken(token=token)


def _require_switch(state: State, name: str) -> None:
    if name not in state.substrate.nodes:
        raise NoSuchPlace(f"no switch {quoted(name)}{suggestion(name, state.substrate.nodes)}")


async def _await_news(service: Service, state: State, switch: str, deadline: float) -> bool:
    while time.monotonic() < deadline:
        await asyncio.sleep(_LOOK_SECONDS)
        earlier, state = state, service.state
        if _concerns(state, earlier, switch):
            return True
    return False


def _concerns(state: State, earlier: State, switch: str) -> bool:
    """Whether anything has happened since, to a network that is or was on the switch."""
    if (notes := state.journal.since(earlier.journal.cursor)) is None:
        return True
    names = {name for note in notes for name in (*note.changed, *(note.deleted or ())[:1])}
    return any(name in each.users.get(switch, ()) for each in (state, earlier) for name in names)


def _workloads(state: State, switch: str) -> Workloads:
    networks = (state.networks[name] for name in sorted(state.users_of([switch])))
    items = [each for network in networks if network.attached for each in _attached(state, network, switch)]
    version = sha256("".join(each.model_dump_json() for each in items).encode()).hexdigest()[:16]
    return Workloads(version=version, items=items)


def _attached(state: State, network: Network, switch: str) -> Iterator[Workload]:
    """While a change waits, a host stays as the rules that carry its traffic have it."""
    for port in network.latest.ports_at.get(switch, ()):
        if (plug := (port.host.name, port.side)) in network.attached:
            deployment = network.current if hosts.has_port(network.current, plug) else network.latest
            request, host = deployment.request, deployment.request.hosts[port.host.name]
            is_replicated = request.nodes[request.node_of[host.name]].replicated
            serves = hosts.is_serving(deployment, plug)
            yield Workload(
                network=network.name,
                host=host.name,
                side=port.side,
                port=port.name,
                mac=host.mac,
                mtu=state.substrate.host_mtu,
                ips=list(map(str, host.ips)),
                gateways=list(map(str, request.addresses.gateways(host))) if request.has_router else [],
                grace=network.grace(plug),
                serves=serves,
                may_start=serves and (not is_replicated or conditions.is_other_side_cut_off(state, network)),
            )
