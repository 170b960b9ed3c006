"""The controller itself: its health and metrics, who is asking, and checking a file."""

import json
from typing import Any, Literal

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel, Field

from secvne_ctl.access import Quota
from secvne_ctl.api.metrics import exposition
from secvne_ctl.api.problems import Fault, documented
from secvne_ctl.api.routes import Admin, Asking, Serving, TheService, with_body
from secvne_ctl.spec import Document, SpecError, Syntax, read_request
from secvne_ctl.spec.errors import field_name
from secvne_ctl.spec.limits import REQUEST, SUBSTRATE
from secvne_ctl.spec.substrate import as_data, read_substrate

routes = APIRouter(tags=["controller"])
open_routes = APIRouter(tags=["controller"])


class SwitchCount(BaseModel):
    connected: int
    total: int


class HealthDocument(BaseModel):
    role: Literal["active", "standby"]
    switches: SwitchCount


class CallerDocument(BaseModel):
    tenant: str | None = Field(description="Null until there is a token.")
    admin: bool
    quota: Quota


class Reading(BaseModel):
    data: Any = Field(description="What the text says, with every value as text.")
    lines: dict[str, int] = Field(description="The line of each section and of each entry in one.")
    errors: list[Fault]
    implied: list[str | tuple[str, str]] = Field(description="All nodes, and the links that only a policy names.")
    is_policy: bool


@open_routes.get("/healthz")
def health(service: TheService) -> HealthDocument:
    switches = SwitchCount(connected=service.fabric.connections.count, total=len(service.substrate.nodes))
    return HealthDocument(role="active" if service.is_active else "standby", switches=switches)


@routes.get("/metrics", response_class=Response)
def show_metrics(_: Admin, active: Serving) -> Response:
    return Response(exposition(active.networks), media_type=CONTENT_TYPE_LATEST)


@routes.get("/v1/caller")
def show_caller(_: Serving, caller: Asking) -> CallerDocument:
    return CallerDocument(tenant=caller.tenant, admin=caller.admin, quota=caller.quota)


@routes.post(
    "/v1/check",
    response_model=Reading,
    responses=documented(413, 415, 422),
    openapi_extra={"requestBody": {"required": True, "content": {"application/yaml": {"schema": {}}}}},
)
async def check_file(http: Request, _: Serving, kind: Literal["request", "substrate"] = "request") -> Response:
    """Validate without solving. Text whose syntax is broken gets 422; other errors come with what it says."""

    def check(document: Document) -> Response:
        is_policy, errors, implied = document.syntax is Syntax.POLICY, [], []
        try:
            if kind == "substrate":
                read_substrate(document := as_data(document))
            else:
                request = read_request(document, default_name="request" if is_policy else None)
                stated = request.policy.stated if request.policy else request.variants
                implied = [of for of in request.variants if isinstance(of, str) or of not in stated]
        except SpecError as error:
            errors = [Fault(line=p.line, field=p.field, message=p.message) for p in error.problems]
        lines = {field_name(place): line for place, line in document.lines.items() if 0 < len(place) < 3}
        reading = Reading(data=document.data, lines=lines, errors=errors, implied=implied, is_policy=is_policy)
        # Escaped, since JSON text may hold half a surrogate pair.
        return Response(json.dumps(reading.model_dump()), media_type="application/json")

    return await with_body(http, SUBSTRATE if kind == "substrate" else REQUEST, check)
