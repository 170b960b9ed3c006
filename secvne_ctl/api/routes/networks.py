"""A tenant's networks."""

import asyncio
import json
import uuid
from collections.abc import Sequence
from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, Header, HTTPException, Query, Request, Response
from fastapi.responses import StreamingResponse

from secvne_ctl import model
from secvne_ctl.access import Caller
from secvne_ctl.api.bodies import request_in
from secvne_ctl.api.documents import Deletion, NetworkDocument, Page, Preview
from secvne_ctl.api.problems import documented, warnings_of
from secvne_ctl.api.rendering import Renderer
from secvne_ctl.api.routes import (
    Asking,
    Rendering,
    Serving,
    answer,
    ask,
    in_worker,
    reading_body,
    refuse_other_parameters,
    stored_state,
)
from secvne_ctl.api.trace import Trace, trace
from secvne_ctl.api.traffic import Traffic, traffic
from secvne_ctl.control import conditions
from secvne_ctl.control.events import Attach, Delete, FailOver, Submit
from secvne_ctl.control.network import Network
from secvne_ctl.control.presence import MAX_GRACE_SECONDS
from secvne_ctl.control.state import State
from secvne_ctl.dataplane import Deployment
from secvne_ctl.model import Side
from secvne_ctl.model.readers import described
from secvne_ctl.spec import SpecError
from secvne_ctl.spec.acl import read_protocol
from secvne_ctl.spec.limits import REQUEST

MAX_PAGE = 1000

routes = APIRouter(prefix="/v1/vnrs", tags=["networks"])

_REQUEST_BODY = {
    "requestBody": {
        "required": True,
        "description": "If its code page has to be guessed, the answer's `warnings` name it.",
        "content": {
            media_type: {"schema": {"$ref": "#/components/schemas/RequestSpec"}}
            for media_type in ("application/json", "application/yaml")
        }
        | {"text/plain": {"schema": {"type": "string", "description": "A policy."}}},
    }
}
_PENDING = {"model": NetworkDocument, "description": "A switch has not confirmed its rules; see `problems`."}
_UNCHANGED = {"description": "No network has changed since the `ETag` in `If-None-Match`."}

DryRun = Annotated[bool, Query(description="Only say where the request would go.")]
Grace = Annotated[
    float | None,
    Query(
        ge=0, le=MAX_GRACE_SECONDS, description="Seconds that the host may be away before the other side takes over."
    ),
]
IfMatch = Annotated[str | None, Header(description="Go ahead only if the network still has this `ETag`.")]


@routes.post(
    "",
    status_code=201,
    response_model=NetworkDocument,
    response_description="Every switch has confirmed the network's rules.",
    responses={
        200: {"model": NetworkDocument | Preview, "description": "An identical repeat, or a dry run."},
        202: _PENDING,
        **documented(409, 413, 415, 422),
    },
    openapi_extra=_REQUEST_BODY,
)
async def create_network(
    http: Request,
    service: Serving,
    renderer: Rendering,
    caller: Asking,
    dry_run: DryRun = False,
    name: Annotated[str | None, Query(description="The name of a request that has none.")] = None,
) -> Response:
    refuse_other_parameters(http, "dry_run", "name")
    async with reading_body(http, REQUEST, request_in, name, False) as request:
        _check_pins(request, caller)
        done, state = await ask(service, Submit(request, uuid.uuid4().hex, dry_run, caller=caller))
    if dry_run:
        return _preview(renderer, state, done.deployment, warnings_of(http))
    network = _as_it_is(state, done.network)
    status = 200 if not done.is_new else 202 if conditions.condition(state, network)[1] else 201
    return await _shown(renderer, state, network, status, warnings_of(http), Location=f"/v1/vnrs/{quote(network.name)}")


@routes.get("", response_model=Page, responses={304: _UNCHANGED, **documented(422)})
async def list_networks(
    http: Request,
    service: Serving,
    renderer: Rendering,
    caller: Asking,
    limit: Annotated[int, Query(ge=1, le=MAX_PAGE)] = 100,
    after: Annotated[str, Query(description="Start after this name.")] = "",
) -> Response:
    state = await stored_state(service)
    version = {"ETag": f'"{state.journal.cursor}"'}
    if http.headers.get("if-none-match") == version["ETag"]:
        return Response(status_code=304, headers=version)
    rest = [network for network in state.networks_of(caller) if network.name > after]
    following = json.dumps({"next": rest[limit - 1].name if len(rest) > limit else None})
    return StreamingResponse(renderer.listing(state, rest[:limit], following), 200, version, "application/json")


@routes.get("/{name}", response_model=NetworkDocument, responses=documented(404, 422))
async def show_network(name: str, service: Serving, renderer: Rendering, caller: Asking) -> Response:
    state = await stored_state(service, name)
    return await _shown(renderer, state, state.network(name, caller))


@routes.put(
    "/{name}",
    response_model=NetworkDocument | Preview,
    responses={202: _PENDING, **documented(404, 409, 412, 413, 415, 422)},
    openapi_extra=_REQUEST_BODY,
)
async def update_network(
    name: str,
    http: Request,
    service: Serving,
    renderer: Rendering,
    caller: Asking,
    dry_run: DryRun = False,
    if_match: IfMatch = None,
) -> Response:
    refuse_other_parameters(http, "dry_run")
    service.state.network(name, caller)
    async with reading_body(http, REQUEST, request_in, name, True) as request:
        _check_pins(request, caller)
        done, state = await ask(service, Submit(request, None, dry_run, _etags(if_match), caller=caller))
    if dry_run:
        return _preview(renderer, state, done.deployment, warnings_of(http))
    return await _changed(renderer, done.network, state, warnings_of(http))


@routes.delete("/{name}", status_code=204, responses={202: {"model": Deletion}, **documented(404, 412, 422)})
async def delete_network(
    name: str, http: Request, service: Serving, caller: Asking, if_match: IfMatch = None
) -> Response:
    if "dry_run" in http.query_params:
        raise HTTPException(422, "a deletion has no dry run")
    network, state = await ask(service, Delete(name, _etags(if_match), caller=caller))
    # A switch that is away drops the rules when it returns.
    problems = conditions.unconfirmed(state, network.uid, network.switches, connected_only=True)
    return answer(Deletion(problems=problems), 202) if problems else Response(status_code=204)


@routes.post("/{name}/failover", response_model=NetworkDocument, responses={202: _PENDING, **documented(404, 409, 422)})
async def fail_over(
    name: str,
    service: Serving,
    renderer: Rendering,
    caller: Asking,
    to: Annotated[Side | None, Query(description="The side to serve; by default, the other one.")] = None,
) -> Response:
    network, state = await ask(service, FailOver(name, to, caller=caller))
    return await _changed(renderer, network, state)


@routes.get("/{name}/trace", responses=documented(404, 422))
async def trace_packet(
    name: str,
    service: Serving,
    caller: Asking,
    source: Annotated[str, Query(alias="from", description="HOST, ADDRESS or ADDRESS@HOST.")],
    target: Annotated[str, Query(alias="to", description="HOST, ADDRESS or ADDRESS@HOST.")],
    protocol: Annotated[str, Query(description="For the ACL: icmp, tcp, udp or a number.")] = "icmp",
    port: Annotated[int | None, Query(ge=1, le=65535, description="For the ACL.")] = None,
) -> Trace:
    network = (state := service.state).network(name, caller)
    try:
        number = read_protocol(protocol)
    except ValueError as error:
        raise SpecError.at("query", None, str(error), ("protocol",)) from None
    return await in_worker(service, trace, state, network, source, target, number, port)


@routes.get("/{name}/traffic", responses=documented(404, 422))
async def count_traffic(name: str, service: Serving, caller: Asking) -> Traffic:
    return await traffic(service, service.state.network(name, caller).current)


@routes.put("/{name}/attachments/{host}/{side}", response_model=NetworkDocument, responses=documented(404, 422))
async def attach_host(
    name: str, host: str, side: Side, service: Serving, renderer: Rendering, caller: Asking, grace: Grace = None
) -> Response:
    """Say that a real workload is plugged into this port, so that its node is kept in place."""
    network, state = await ask(service, Attach(name, host, side, grace=grace, caller=caller))
    return await _shown(renderer, state, network)


@routes.delete("/{name}/attachments/{host}/{side}", response_model=NetworkDocument, responses=documented(404, 422))
async def detach_host(
    name: str, host: str, side: Side, service: Serving, renderer: Rendering, caller: Asking
) -> Response:
    network, state = await ask(service, Attach(name, host, side, attached=False, caller=caller))
    return await _shown(renderer, state, network)


def _check_pins(request: model.Request, caller: Caller) -> None:
    if pinned := next((node for node in request.nodes.values() if node.at), None):
        caller.require_admin(f"node {pinned.name}: pinning with `at`")


def _etags(header: str | None) -> frozenset[str] | None:
    return None if header is None else frozenset(etag.strip().strip('"') for etag in header.split(","))


def _as_it_is(state: State, network: Network) -> Network:
    """It may have changed while its switches were awaited, or be gone already."""
    now = state.networks.get(network.name)
    return now if now and now.uid == network.uid else network


def _preview(renderer: Renderer, state: State, deployment: Deployment, warnings: Sequence[str]) -> Response:
    fields = {
        "name": deployment.request.name,
        **described(state.substrate, deployment.embedding),
        "rules": deployment.rule_count,
    }
    preview = Preview.model_validate(fields | {"request": {}})
    preview.warnings += warnings
    heading = preview.model_dump_json(exclude={"request"}).encode()
    return renderer.response([heading[:-1], b',"request":', deployment.request.as_json.encode(), b"}"], 200, {})


async def _changed(renderer: Renderer, network: Network, state: State, warnings: Sequence[str] = ()) -> Response:
    network = _as_it_is(state, network)
    return await _shown(renderer, state, network, 202 if conditions.outstanding(state, network) else 200, warnings)


async def _shown(
    renderer: Renderer, state: State, network: Network, status: int = 200, warnings: Sequence[str] = (), **headers: str
) -> Response:
    parts = await renderer.network(state, network)
    if warnings:
        parts = await asyncio.to_thread(_with_warnings, parts, warnings)
    return renderer.response(parts, status, {**headers, "ETag": network.etag})


def _with_warnings(parts: list[bytes], warnings: Sequence[str]) -> list[bytes]:
    """Add one call's warnings to a rendered network, whose parts other readers share."""
    document = json.loads(b"".join(parts))
    document["warnings"] += warnings
    return [json.dumps(document, ensure_ascii=False, separators=(",", ":")).encode()]
