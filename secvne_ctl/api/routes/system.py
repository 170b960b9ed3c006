"""The controller itself: its health and metrics, who is asking, and checking a file."""

from datetime import datetime
from typing import Literal

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST
from pydantic import BaseModel, Field

from secvne_ctl.access import Quota
from secvne_ctl.api.bodies import Reading, checked
from secvne_ctl.api.drop_totals import drop_totals
from secvne_ctl.api.metrics import exposition
from secvne_ctl.api.problems import documented
from secvne_ctl.api.routes import Admin, Asking, Serving, TheService, answer, in_worker, reading_body
from secvne_ctl.spec.limits import REQUEST, SUBSTRATE

STALLED_SECONDS = 5.0

routes = APIRouter(tags=["controller"])
open_routes = APIRouter(tags=["controller"])


class SwitchCount(BaseModel):
    connected: int
    total: int


class RestartDocument(BaseModel):
    count: int
    error: str = Field(description="The type of the last error. The log has the rest.")
    time: datetime


class HealthDocument(BaseModel):
    role: Literal["active", "standby"]
    switches: SwitchCount
    restarted: dict[str, RestartDocument] = Field(
        default={}, exclude_if=lambda parts: not parts, description="The parts that have failed and were started again."
    )
    stalled: float | None = Field(
        default=None,
        exclude_if=lambda seconds: not seconds,
        description="For how many seconds the loop has been stuck.",
    )


class CallerDocument(BaseModel):
    tenant: str | None = Field(description="Null until there is a token.")
    admin: bool
    quota: Quota


@open_routes.get(
    "/healthz",
    response_model=HealthDocument,
    responses={503: {"model": HealthDocument, "description": "It is `stalled`."}},
)
async def health(service: TheService) -> Response:
    lag = service.loop.lag
    document = HealthDocument(
        role="active" if service.is_active else "standby",
        switches=SwitchCount(connected=service.switches.count, total=len(service.substrate.nodes)),
        restarted={part: RestartDocument(**vars(each)) for part, each in service.supervisor.restarts.items()},
        stalled=round(lag, 1) if lag > STALLED_SECONDS else None,
    )
    return answer(document, 503 if document.stalled else 200)


@routes.get("/metrics", response_class=Response)
async def show_metrics(_: Admin, service: Serving) -> Response:
    drops = await drop_totals(service)
    return Response(await in_worker(service, exposition, service.state, drops), media_type=CONTENT_TYPE_LATEST)


@routes.get("/v1/caller")
async def show_caller(_: Serving, caller: Asking) -> CallerDocument:
    return CallerDocument(tenant=caller.tenant, admin=caller.admin, quota=caller.quota)


@routes.post(
    "/v1/check",
    response_model=Reading,
    responses=documented(413, 415, 422),
    openapi_extra={"requestBody": {"required": True, "content": {"application/yaml": {"schema": {}}}}},
)
async def check_file(http: Request, _: Serving, kind: Literal["request", "substrate"] = "request") -> Response:
    """Validate without solving. Text whose syntax is broken gets 422; other errors come with what it says."""
    async with reading_body(http, SUBSTRATE if kind == "substrate" else REQUEST, checked) as reading:
        return Response(reading, media_type="application/json")
