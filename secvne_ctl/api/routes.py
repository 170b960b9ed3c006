"""The routes of the REST API."""

from email.message import Message
from importlib.metadata import version
from typing import Annotated
from urllib.parse import quote

from anyio import CapacityLimiter, to_thread
from fastapi import FastAPI, HTTPException, Query, Request, Response
from pydantic import BaseModel

from secvne_ctl.api.audit import Audit, audit
from secvne_ctl.api.documents import (
    Deletion,
    HealthDocument,
    NetworkDocument,
    Page,
    Preview,
    SubstrateDocument,
    SwitchCount,
    network_document,
    substrate_document,
)
from secvne_ctl.api.problems import Problem, answer_errors_with_problems, documented
from secvne_ctl.api.trace import Trace, trace
from secvne_ctl.control.admission import Admission
from secvne_ctl.control.networks import Networks
from secvne_ctl.model import Side
from secvne_ctl.spec import Document, SpecError, Syntax, read_request
from secvne_ctl.spec.limits import REQUEST

MAX_PAGE = 1000

_REQUEST_BODY = {
    "required": True,
    "content": {
        media_type: {"schema": {"$ref": "#/components/schemas/RequestSpec"}}
        for media_type in ("application/json", "application/yaml")
    }
    | {"text/plain": {"schema": {"type": "string", "description": "A policy. Name it with `?name=`."}}},
}
_PENDING = {"model": NetworkDocument, "description": "A switch has not confirmed its rules; see `problems`."}
_UNCHANGED = {"description": "No network has changed since the `ETag` in `If-None-Match`."}


def create_api(networks: Networks, admission: Admission) -> FastAPI:
    api = FastAPI(
        title="secvne",
        summary="Secure virtual networks across several clouds.",
        version=version("secvne"),
        # The interactive pages would load their scripts from the internet.
        docs_url=None,
        redoc_url=None,
        redirect_slashes=False,
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
        responses={"default": {"model": Problem, "description": "An RFC 9457 problem document."}},
    )
    answer_errors_with_problems(api)
    # Changes wait for the solver and the switches. They have their own threads, so that no read queues behind them.
    admissions, other_changes = CapacityLimiter(32), CapacityLimiter(32)

    @api.post(
        "/v1/vnrs",
        status_code=201,
        response_model=NetworkDocument,
        response_description="Every switch has confirmed the network's rules.",
        responses={
            200: {"model": NetworkDocument | Preview, "description": "An identical repeat, or a dry run."},
            202: _PENDING,
            **documented(409, 413, 415, 422, 503),
        },
        openapi_extra={"requestBody": _REQUEST_BODY},
    )
    async def create_network(
        http: Request,
        dry_run: Annotated[bool, Query(description="Only say where the request would go.")] = False,
        name: Annotated[str | None, Query(description="The name of a request that has none.")] = None,
    ) -> Response:
        # Ignoring a mistyped `dry_run` would deploy what was only to be tried.
        if unknown := http.query_params.keys() - {"dry_run", "name"}:
            raise SpecError.at("query", None, "unknown parameter (known: dry_run, name)", (min(unknown),))
        (syntax, charset), body = _format(http), await _body(http)

        def create() -> Response:
            document = Document.parse(body, "request", syntax, charset=charset)
            if document.syntax is Syntax.POLICY and name is None:
                raise SpecError.at("query", None, "is required for a policy, as in ?name=shop", ("name",))
            request = read_request(document, default_name=name)
            if dry_run:
                embedding = admission.preview(request)
                preview = {"name": request.name, "request": request.to_dict(), "embedding": embedding.to_dict()}
                return _answer(Preview.model_validate(preview), 200)
            network, new = admission.admit(request)
            answer = network_document(network, networks)
            status = 200 if not new else 202 if answer.problems else 201
            return _answer(answer, status, Location=f"/v1/vnrs/{quote(network.name)}")

        return await to_thread.run_sync(create, limiter=admissions)

    @api.get("/v1/vnrs", response_model=Page, responses={304: _UNCHANGED, **documented(422)})
    def list_networks(
        http: Request,
        limit: Annotated[int, Query(ge=1, le=MAX_PAGE)] = 100,
        after: Annotated[str, Query(description="Start after this name.")] = "",
    ) -> Response:
        networks.await_store()
        version = f'"{networks.version}"'
        if http.headers.get("if-none-match") == version:
            return Response(status_code=304, headers={"ETag": version})
        rest = [network for network in networks.all() if network.name > after]
        items = [network_document(network, networks) for network in rest[:limit]]
        return _answer(Page(items=items, next=items[-1].name if len(rest) > limit else None), 200, ETag=version)

    @api.get("/v1/vnrs/{name}", responses=documented(404))
    def show_network(name: str) -> NetworkDocument:
        networks.await_store()
        return network_document(networks.get(name), networks)

    @api.delete("/v1/vnrs/{name}", status_code=204, responses={202: {"model": Deletion}, **documented(404, 503)})
    async def delete_network(name: str) -> Response:
        problems = await to_thread.run_sync(networks.delete, name, limiter=other_changes)
        return _answer(Deletion(problems=problems), 202) if problems else Response(status_code=204)

    @api.post(
        "/v1/vnrs/{name}/failover",
        response_model=NetworkDocument,
        responses={202: _PENDING, **documented(404, 409, 422, 503)},
    )
    async def fail_over(
        name: str, to: Annotated[Side | None, Query(description="The side to serve; by default, the other one.")] = None
    ) -> Response:
        network = await to_thread.run_sync(networks.fail_over, name, to, limiter=other_changes)
        document = network_document(network, networks)
        return _answer(document, 202 if networks.fabric.problems(network.deployment) else 200)

    @api.get("/v1/vnrs/{name}/trace", responses=documented(404, 422))
    def trace_packet(
        name: str,
        source: Annotated[str, Query(alias="from", description="A host's name.")],
        target: Annotated[str, Query(alias="to", description="A host's name.")],
    ) -> Trace:
        return trace(networks, name, source, target)

    @api.get("/v1/audit")
    async def audit_switches() -> Audit:
        return await to_thread.run_sync(audit, networks, limiter=other_changes)

    @api.get("/v1/substrate")
    def show_substrate() -> SubstrateDocument:
        return substrate_document(networks)

    @api.get("/healthz")
    def health() -> HealthDocument:
        switches = SwitchCount(connected=networks.fabric.connected, total=len(networks.substrate.nodes))
        return HealthDocument(role="active", switches=switches)

    return api


def _format(http: Request) -> tuple[Syntax | None, str | None]:
    """The declared syntax and character set. A bare `curl --data-binary` declares a form, and so neither."""
    header = Message()
    header["content-type"] = http.headers.get("content-type") or "application/octet-stream"
    media_type = header.get_content_type()
    if media_type.startswith("multipart/"):
        raise HTTPException(415, "send the request itself as the body, as JSON, YAML or text/plain")
    declared = {"json": Syntax.JSON, "yaml": Syntax.YAML, "text/plain": Syntax.POLICY}
    return next(
        (syntax for end, syntax in declared.items() if media_type.endswith(end)), None
    ), header.get_content_charset()


async def _body(http: Request) -> bytes:
    body = bytearray()
    async for chunk in http.stream():
        body += chunk
        if len(body) > REQUEST.size:
            raise HTTPException(413, f"a request may have at most {REQUEST.size // 2**20} MiB")
    return bytes(body)


def _answer(document: BaseModel, status: int, **headers: str) -> Response:
    return Response(document.model_dump_json(), status, headers, "application/json")
