"""A tenant's networks."""

from collections.abc import Callable
from dataclasses import replace
from typing import Annotated
from urllib.parse import quote

from fastapi import APIRouter, Header, HTTPException, Query, Request, Response

from secvne_ctl import model
from secvne_ctl.access import Caller
from secvne_ctl.api.documents import Deletion, NetworkDocument, Page, Preview, network_document
from secvne_ctl.api.problems import Changed, documented
from secvne_ctl.api.routes import Asking, Serving, answer, in_worker, refuse_other_parameters, with_body
from secvne_ctl.api.trace import NoSuchHost, Trace, node_of, trace
from secvne_ctl.api.traffic import Traffic, traffic
from secvne_ctl.control.network import EventKind, Network
from secvne_ctl.control.networks import Networks
from secvne_ctl.model import Embedding, Side
from secvne_ctl.spec import Document, SpecError, Syntax, read_request
from secvne_ctl.spec.acl import read_protocol
from secvne_ctl.spec.limits import REQUEST

MAX_PAGE = 1000

routes = APIRouter(prefix="/v1/vnrs", tags=["networks"])

_REQUEST_BODY = {
    "requestBody": {
        "required": True,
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
    active: Serving,
    caller: Asking,
    dry_run: DryRun = False,
    name: Annotated[str | None, Query(description="The name of a request that has none.")] = None,
) -> Response:
    refuse_other_parameters(http, "dry_run", "name")

    def create(document: Document) -> Response:
        if document.syntax is Syntax.POLICY and name is None:
            raise SpecError.at("query", None, "is required for a policy, as in ?name=shop", ("name",))
        request = _read(document, name, caller)
        if dry_run:
            return _preview(request, active.admission.preview(request, caller))
        network, new = active.admission.admit(request, caller)
        shown = network_document(network, active.networks)
        status = 200 if not new else 202 if shown.problems else 201
        return answer(shown, status, Location=f"/v1/vnrs/{quote(network.name)}", ETag=network.etag)

    return await with_body(http, REQUEST, create)


@routes.get("", response_model=Page, responses={304: _UNCHANGED, **documented(422)})
def list_networks(
    http: Request,
    active: Serving,
    caller: Asking,
    limit: Annotated[int, Query(ge=1, le=MAX_PAGE)] = 100,
    after: Annotated[str, Query(description="Start after this name.")] = "",
) -> Response:
    networks = active.networks
    networks.backlog.wait()
    version = f'"{networks.journal.cursor}"'
    if http.headers.get("if-none-match") == version:
        return Response(status_code=304, headers={"ETag": version})
    rest = [network for network in networks.all(caller) if network.name > after]
    items = [network_document(network, networks) for network in rest[:limit]]
    return answer(Page(items=items, next=items[-1].name if len(rest) > limit else None), ETag=version)


@routes.get("/{name}", response_model=NetworkDocument, responses=documented(404, 422))
def show_network(name: str, active: Serving, caller: Asking) -> Response:
    active.networks.backlog.wait()
    return _shown(active.networks.get(name, caller), active.networks)


@routes.put(
    "/{name}",
    response_model=NetworkDocument | Preview,
    responses={202: _PENDING, **documented(404, 409, 412, 413, 415, 422)},
    openapi_extra=_REQUEST_BODY,
)
async def update_network(
    name: str, http: Request, active: Serving, caller: Asking, dry_run: DryRun = False, if_match: IfMatch = None
) -> Response:
    refuse_other_parameters(http, "dry_run")
    active.networks.get(name, caller)

    def update(document: Document) -> Response:
        request = _read(document, name, caller)
        if request.name != name:
            raise document.error([(("name",), f'must be "{name}", as in the URL; a network cannot be renamed')])
        if dry_run:
            return _preview(request, active.admission.preview_update(request, caller, _expecting(if_match)))
        return _shown(active.admission.update(request, caller, _expecting(if_match)), active.networks, changed=True)

    return await with_body(http, REQUEST, update)


@routes.delete("/{name}", status_code=204, responses={202: {"model": Deletion}, **documented(404, 412, 422)})
async def delete_network(
    name: str, http: Request, active: Serving, caller: Asking, if_match: IfMatch = None
) -> Response:
    if "dry_run" in http.query_params:
        raise HTTPException(422, "a deletion has no dry run")
    problems = await in_worker(lambda: active.networks.delete(name, caller, _expecting(if_match)))
    return answer(Deletion(problems=problems), 202) if problems else Response(status_code=204)


@routes.post("/{name}/failover", response_model=NetworkDocument, responses={202: _PENDING, **documented(404, 409, 422)})
async def fail_over(
    name: str,
    active: Serving,
    caller: Asking,
    to: Annotated[Side | None, Query(description="The side to serve; by default, the other one.")] = None,
) -> Response:
    networks = active.networks
    return await in_worker(lambda: _shown(networks.fail_over(name, to, caller), networks, changed=True))


@routes.get("/{name}/trace", responses=documented(404, 422))
def trace_packet(
    name: str,
    active: Serving,
    caller: Asking,
    source: Annotated[str, Query(alias="from", description="A host's name.")],
    target: Annotated[str, Query(alias="to", description="A host's name.")],
    protocol: Annotated[str, Query(description="For the ACL: icmp, tcp, udp or a number.")] = "icmp",
    port: Annotated[int | None, Query(ge=1, le=65535, description="For the ACL.")] = None,
) -> Trace:
    network = active.networks.get(name, caller)
    try:
        number = read_protocol(protocol)
    except ValueError as error:
        raise SpecError.at("query", None, str(error), ("protocol",)) from None
    return trace(active.networks, network, source, target, number, port)


@routes.get("/{name}/traffic", responses=documented(404, 422))
async def count_traffic(name: str, active: Serving, caller: Asking) -> Traffic:
    return await in_worker(lambda: traffic(active.networks.get(name, caller).deployment, active.networks.fabric))


@routes.put("/{name}/attachments/{host}/{side}", response_model=NetworkDocument, responses=documented(404, 422))
async def attach_host(name: str, host: str, side: Side, active: Serving, caller: Asking) -> Response:
    """Say that a real workload is plugged into this port, so that its node is kept in place."""
    return await in_worker(lambda: _set_attached(active.networks, name, host, side, caller, True))


@routes.delete("/{name}/attachments/{host}/{side}", response_model=NetworkDocument, responses=documented(404, 422))
async def detach_host(name: str, host: str, side: Side, active: Serving, caller: Asking) -> Response:
    return await in_worker(lambda: _set_attached(active.networks, name, host, side, caller, False))


def _set_attached(networks: Networks, name: str, host: str, side: Side, caller: Caller, attached: bool) -> Response:
    networks.get(name, caller)
    caller.require_admin("keeping a node in place")

    def change(network: Network) -> Network:
        deployment = network.deployment
        node = node_of(deployment, host)
        if side not in deployment.request.nodes[node].sides:
            raise NoSuchHost(f"host {host} has no backup port, since node {node} is not replicated")
        if ((host, side) in network.attached) == attached:
            return network
        where = f"host {host}, {side} side, on {deployment.embedding.nodes[node].on(side)}"
        network = replace(network, attached=network.attached ^ {(host, side)})
        return network.noting(EventKind.ATTACHED if attached else EventKind.DETACHED, where, caller)

    return _shown(networks.amend(name, change, caller), networks)


def _read(document: Document, name: str | None, caller: Caller) -> model.Request:
    request = read_request(document, default_name=name)
    if pinned := next((node for node in request.nodes.values() if node.at), None):
        caller.require_admin(f"node {pinned.name}: pinning with `at`")
    return request


def _expecting(etags: str | None) -> Callable[[Network], None]:
    def check(network: Network) -> None:
        given = {etag.strip().strip('"') for etag in (etags or "").split(",")}
        if etags is not None and given.isdisjoint(("*", network.etag.strip('"'))):
            raise Changed(f'"{network.name}" has been changed since you read it; read it again')

    return check


def _preview(request: model.Request, embedding: Embedding) -> Response:
    return answer(
        Preview.model_validate({"name": request.name, "request": request.to_dict(), "embedding": embedding.to_dict()})
    )


def _shown(network: Network, networks: Networks, changed: bool = False) -> Response:
    pending = changed and networks.fabric.problems(network.deployment)
    return answer(network_document(network, networks), 202 if pending else 200, ETag=network.etag)
