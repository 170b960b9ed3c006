"""Errors as RFC 9457 problem documents."""

import logging
import math
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException

from secvne_ctl.access import Forbidden, OverQuota, TooMany, Unauthorised
from secvne_ctl.api.bodies import GUESSED_CODE_PAGE, Fault, faults_of
from secvne_ctl.control.errors import Changed, NameTaken, NoBackup, NoSuchHost, NoSuchNetwork
from secvne_ctl.embedding import SolverError
from secvne_ctl.model import Rejected
from secvne_ctl.service.service import Standby
from secvne_ctl.service.worker import WorkerFailed
from secvne_ctl.spec import SpecError
from secvne_ctl.store import StoreError

log = logging.getLogger(__name__)

MEDIA_TYPE = "application/problem+json"


class NoSuchPlace(Exception):
    pass


# For each error of ours: its status, the end of its `type`, and its title.
_KINDS: dict[type[Exception], tuple[int, str, str]] = {
    Unauthorised: (401, "no-token", "A valid token is needed"),
    Forbidden: (403, "forbidden", "This is not allowed"),
    OverQuota: (403, "over-quota", "The quota is used up"),
    NoSuchPlace: (404, "no-such-place", "No such switch or cloud"),
    NoSuchNetwork: (404, "no-such-network", "No such network"),
    NoSuchHost: (404, "no-such-host", "No such host"),
    Rejected: (409, "rejected", "The request was rejected"),
    NameTaken: (409, "name-taken", "The name is taken"),
    NoBackup: (409, "no-backup", "The network has no backup"),
    Changed: (412, "changed", "The network has changed"),
    TooMany: (429, "too-many", "Too many calls"),
    Standby: (503, "standby", "This controller stands by"),
    SpecError: (422, "invalid", "The request is not valid"),
    RequestValidationError: (422, "invalid", "The request is not valid"),
    SolverError: (503, "solver-failed", "The solver failed"),
    WorkerFailed: (503, "parser-failed", "The parser failed"),
    StoreError: (503, "store-failed", "The store failed"),
}


class Problem(BaseModel):
    type: str
    title: str
    status: int
    detail: str
    errors: list[Fault] | None = Field(default=None, description="Of `invalid`: each thing that is wrong.")
    reason: str | None = Field(default=None, description="Of `rejected`.")
    proven: bool | None = Field(default=None, description="Of `rejected`: false if an embedding may still exist.")
    warnings: list[str] | None = Field(default=None, description=GUESSED_CODE_PAGE)


def warnings_of(http: Request) -> list[str]:
    """What this call's answer is to warn of, whether the call succeeds or not. A route adds to it."""
    return http.scope.setdefault("secvne.warnings", [])  # type: ignore[no-any-return]


def documented(*statuses: int) -> dict[int | str, dict[str, Any]]:
    """The OpenAPI `responses` of a route that can end in these problems."""
    content = {MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    return {status: {"description": HTTPStatus(status).phrase, "content": content} for status in statuses}


def answer_errors_with_problems(api: FastAPI) -> None:
    for kind in (*_KINDS, HTTPException, Exception):
        api.add_exception_handler(kind, respond)


async def respond(http: Request, error: Exception) -> JSONResponse:
    problem = _problem(error)
    if warnings := warnings_of(http):
        problem.warnings = warnings
    headers = error.headers if isinstance(error, HTTPException) else None
    if isinstance(error, Unauthorised):
        headers = {"WWW-Authenticate": "Bearer"}
    elif isinstance(error, TooMany):
        headers = {"Retry-After": str(math.ceil(error.seconds))}
    return JSONResponse(problem.model_dump(exclude_unset=True), problem.status, headers, MEDIA_TYPE)


def _problem(error: Exception) -> Problem:
    if not (known := next((each for kind, each in _KINDS.items() if isinstance(error, kind)), None)):
        if not isinstance(error, HTTPException):
            error = HTTPException(500, "the controller has a bug; its log has the details")
        status = error.status_code
        return Problem(type="about:blank", title=HTTPStatus(status).phrase, status=status, detail=error.detail)

    status, kind, title = known
    problem = Problem(type=f"urn:secvne:problem:{kind}", title=title, status=status, detail="")
    if isinstance(error, RequestValidationError):
        problem.errors = [Fault(line=None, field=str(f["loc"][-1]), message=f["msg"]) for f in error.errors()]
        problem.detail = "\n".join(f"{fault.field}: {fault.message}" for fault in problem.errors)
        return problem

    problem.detail = str(error)
    if isinstance(error, SpecError):
        problem.errors = faults_of(error)
    elif isinstance(error, Rejected):
        problem.reason, problem.proven = error.reason, error.proven
    elif isinstance(error, SolverError | StoreError | WorkerFailed):
        log.error("%s", error)
        problem.detail += "; nothing was changed, so the request can be sent again"
    return problem
