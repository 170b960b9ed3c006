"""Following the controller: by asking what has changed, or as a stream of server-sent events."""

import asyncio
import contextlib
import json
import time
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field
from starlette.types import Receive, Scope, Send

from secvne_ctl.access import Caller, Forbidden, TooMany, Unauthorised
from secvne_ctl.api.documents import NetworkDocument
from secvne_ctl.api.problems import documented
from secvne_ctl.api.routes import Asking, Rendering, Serving, stored_state
from secvne_ctl.control.network import Network
from secvne_ctl.control.state import State

_LOOK_SECONDS = 0.15
_QUIET_SECONDS = 2.0

routes = APIRouter(prefix="/v1", tags=["changes"])


class Changes(BaseModel):
    cursor: str = Field(description="Give this as `since` the next time.")
    complete: bool = Field(description="`items` are all the networks, so forget any other.")
    items: list[NetworkDocument]
    gone: list[str]


class _EventStream(StreamingResponse):
    """It counts towards its tenant's limit for as long as it is open."""

    media_type = "text/event-stream"

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        http = Request(scope)
        with http.app.state.authenticator.streaming(http.state.caller):
            await super().__call__(scope, receive, send)


@routes.get("/changes", response_model=Changes, responses=documented(422))
async def list_changes(
    service: Serving,
    renderer: Rendering,
    caller: Asking,
    since: Annotated[str, Query(description="An earlier `cursor`.")] = "",
) -> Response:
    state = await stored_state(service)
    items, rest = _changes(state, caller, since)
    return StreamingResponse(renderer.listing(state, items, json.dumps(rest)), media_type="application/json")


@routes.get("/events", response_class=Response, responses={200: {"content": {"text/event-stream": {}}}})
async def stream_events(http: Request, service: Serving, renderer: Rendering, caller: Asking) -> Response:
    """At the start and after each change, the events `networks` (as `/v1/changes`) and `substrate`."""

    async def events() -> AsyncIterator[bytes]:
        cursor, shown, spoke_at = "", b"", 0.0
        # It ends when its token is revoked or expires, or when the first one is made.
        with contextlib.suppress(Unauthorised, Forbidden, TooMany):
            while True:
                if service.state.journal.cursor != cursor or time.monotonic() > spoke_at + _QUIET_SECONDS:
                    await http.state.identify()
                    state = await stored_state(service)
                    (items, rest), substrate = _changes(state, caller, cursor), await renderer.substrate(state)
                    yield b"event: substrate\ndata: %b\n\n" % substrate if substrate != shown else b": alive\n\n"
                    if rest["complete"] or items or rest["gone"]:
                        yield b"event: networks\ndata: "
                        async for chunk in renderer.listing(state, items, json.dumps(rest)):
                            yield chunk
                        yield b"\n\n"
                    cursor, shown, spoke_at = state.journal.cursor, substrate, time.monotonic()
                await asyncio.sleep(_LOOK_SECONDS)

    return _EventStream(events(), headers={"X-Accel-Buffering": "no"})


def _changes(state: State, caller: Caller, since: str) -> tuple[list[Network], dict[str, object]]:
    """The `items` of a `Changes`, and its other fields."""
    notes, gone = state.journal.since(since), set()
    if notes is None:
        items = state.networks_of(caller)
    else:
        found = (state.networks.get(name) for name in sorted({name for note in notes for name in note.changed}))
        items = [network for network in found if network and caller.sees(network.owner)]
        gone = {note.deleted[0] for note in notes if note.deleted and caller.sees(note.deleted[1])}
    gone -= {network.name for network in items}
    return items, {"cursor": state.journal.cursor, "complete": notes is None, "gone": sorted(gone)}
