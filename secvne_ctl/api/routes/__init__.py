"""The routes of the REST API, and what they share."""

from collections.abc import Callable
from email.message import Message
from typing import Annotated, TypeVar

from anyio import CapacityLimiter, to_thread
from fastapi import Depends, HTTPException, Request, Response
from pydantic import BaseModel

from secvne_ctl.access import Caller
from secvne_ctl.service.service import Active, Service
from secvne_ctl.spec import Document, SpecError, Syntax
from secvne_ctl.spec.limits import REQUEST, Limits

T = TypeVar("T")


async def _service(http: Request) -> Service:
    return http.app.state.service  # type: ignore[no-any-return]


async def _active(http: Request) -> Active:
    return (await _service(http)).active


async def _caller(http: Request) -> Caller:
    return http.state.caller  # type: ignore[no-any-return]


async def _admin(http: Request) -> Caller:
    (caller := await _caller(http)).require_admin("this route")
    return caller


TheService = Annotated[Service, Depends(_service)]
Serving = Annotated[Active, Depends(_active)]
Asking = Annotated[Caller, Depends(_caller)]
Admin = Annotated[Caller, Depends(_admin)]


async def in_worker(work: Callable[[], T]) -> T:
    """What waits for the solver or the switches gets a thread of its own, so that no read queues behind it."""
    return await to_thread.run_sync(work, limiter=CapacityLimiter(1))


async def with_body(http: Request, limits: Limits, work: Callable[[Document], T]) -> T:
    """This counts towards the requests that the caller may have waiting."""
    header = Message()
    # A bare `curl --data-binary` declares a form, and so neither syntax nor character set.
    header["content-type"] = http.headers.get("content-type") or "application/octet-stream"
    media_type, charset = header.get_content_type(), header.get_content_charset()
    if media_type.startswith("multipart/"):
        raise HTTPException(415, f"send the {limits.kind} itself as the body, as JSON, YAML or text/plain")
    declared = {"json": Syntax.JSON, "yaml": Syntax.YAML, "text/plain": Syntax.POLICY}
    syntax = next((syntax for end, syntax in declared.items() if media_type.endswith(end)), None)

    with http.app.state.authenticator.queueing(http.state.caller):
        body = bytearray()
        async for chunk in http.stream():
            body += chunk
            if len(body) > REQUEST.size:
                raise HTTPException(413, f"a body may have at most {REQUEST.size // 2**20} MiB")
        return await in_worker(lambda: work(Document.parse(bytes(body), limits.kind, syntax, limits, charset)))


def refuse_other_parameters(http: Request, *known: str) -> None:
    """Ignoring a mistyped `dry_run` would do what was only to be tried."""
    if unknown := http.query_params.keys() - set(known):
        raise SpecError.at("query", None, f"unknown parameter (known: {', '.join(known)})", (min(unknown),))


def answer(document: BaseModel, status: int = 200, **headers: str) -> Response:
    return Response(document.model_dump_json(), status, headers, "application/json")
