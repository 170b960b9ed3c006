"""The routes of the REST API, and what they share."""

import asyncio
import contextlib
from collections.abc import AsyncIterator, Callable
from email.message import Message
from typing import Annotated, Any, TypeVar

from fastapi import Depends, HTTPException, Request, Response
from pydantic import BaseModel

from secvne_ctl.access import Caller
from secvne_ctl.api.bodies import Body
from secvne_ctl.api.problems import warnings_of
from secvne_ctl.api.rendering import Renderer
from secvne_ctl.control.events import AwaitStore, Command
from secvne_ctl.control.state import State
from secvne_ctl.service.service import SMALL_BYTES, Service
from secvne_ctl.spec import SpecError, Syntax
from secvne_ctl.spec.limits import REQUEST, Limits
from secvne_ctl.spec.text import guess_code_page, guess_warning, is_utf8

_STORE_SECONDS = 1.0
_FEW_CHOICES = 6

T = TypeVar("T")


async def _service(http: Request) -> Service:
    return http.app.state.service  # type: ignore[no-any-return]


async def _active(http: Request) -> Service:
    _ = (service := await _service(http)).state
    return service


async def _renderer(http: Request) -> Renderer:
    return http.app.state.renderer  # type: ignore[no-any-return]


async def _caller(http: Request) -> Caller:
    return http.state.caller  # type: ignore[no-any-return]


async def _admin(http: Request) -> Caller:
    (caller := await _caller(http)).require_admin("this route")
    return caller


TheService = Annotated[Service, Depends(_service)]
Serving = Annotated[Service, Depends(_active)]
Rendering = Annotated[Renderer, Depends(_renderer)]
Asking = Annotated[Caller, Depends(_caller)]
Admin = Annotated[Caller, Depends(_admin)]


async def ask(service: Service, command: Command) -> tuple[Any, State]:
    """The core's reply, and the state that it was given in."""
    return await asyncio.wrap_future(service.loop.ask(command))


async def in_worker(service: Service, work: Callable[..., T], *arguments: Any) -> T:
    """For what would keep the server's own thread for more than a few milliseconds."""
    return await asyncio.wrap_future(service.light_work.submit(work, *arguments))


async def stored_state(service: Service, name: str | None = None) -> State:
    """Waits a moment, so that no reader is shown a failover, of that network, that a crash could take back."""
    state = service.state
    writing = state.writing.networks.keys() - {state.commit and state.commit.name} if state.writing else set()
    if (name in state.unsaved or name in writing) if name else (state.unsaved or writing):
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_STORE_SECONDS):
                return (await ask(service, AwaitStore()))[1]
    return service.state


@contextlib.asynccontextmanager
async def reading_body(http: Request, limits: Limits, read: Callable[..., T], *arguments: Any) -> AsyncIterator[T]:
    """Gives what `read` makes of the `Body`. The block counts towards the requests that the caller may have waiting."""
    header = Message()
    # A bare `curl --data-binary` declares a form, and so neither syntax nor character set.
    header["content-type"] = http.headers.get("content-type") or "application/octet-stream"
    media_type, charset = header.get_content_type(), header.get_content_charset()
    if media_type.startswith("multipart/"):
        raise HTTPException(415, f"send the {limits.kind} itself as the body, as JSON, YAML or text/plain")
    declared = {"json": Syntax.JSON, "yaml": Syntax.YAML, "text/plain": Syntax.POLICY}
    syntax = next((syntax for end, syntax in declared.items() if media_type.endswith(end)), None)

    with http.app.state.authenticator.queueing(http.state.caller):
        content = bytearray()
        async for chunk in http.stream():
            content += chunk
            if len(content) > REQUEST.size:
                raise HTTPException(413, f"a body may have at most {REQUEST.size // 2**20} MiB")
        # A few aliases can stand for half a million values, and a few choices for thousands of alternatives.
        is_small = len(content) <= SMALL_BYTES and b"*" not in content and content.count(b"|") <= _FEW_CHOICES
        charset = charset or await guessed_code_page(http, bytes(content), f"the {limits.kind}")
        body = Body(bytes(content), limits, syntax, charset, warnings_of(http))
        yield await asyncio.wrap_future((await _service(http)).parse(is_small, read, body, *arguments))


async def guessed_code_page(http: Request, content: bytes, source: str) -> str | None:
    """Guess the code page of text that needs it, and have the call's answer warn of that."""
    if is_utf8(content):
        return None
    # A guess among many pages takes a while.
    if page := await asyncio.wrap_future((await _service(http)).parse(False, guess_code_page, content)):
        warnings_of(http).append(guess_warning(source, page))
    return page


def refuse_other_parameters(http: Request, *known: str) -> None:
    """Ignoring a mistyped `dry_run` would do what was only to be tried."""
    if unknown := http.query_params.keys() - set(known):
        raise SpecError.at("query", None, f"unknown parameter (known: {', '.join(known)})", (min(unknown),))


def answer(document: BaseModel, status: int = 200, **headers: str) -> Response:
    return Response(document.model_dump_json(), status, headers, "application/json")
