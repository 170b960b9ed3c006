"""Following the controller: by asking what has changed, or as a stream of server-sent events."""

import contextlib
import time
from collections.abc import AsyncIterator
from functools import lru_cache
from typing import Annotated

from anyio import sleep, to_thread
from fastapi import APIRouter, Query, Request, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, Field

from secvne_ctl.access import Caller, Forbidden, Unauthorised
from secvne_ctl.api.documents import NetworkDocument, network_document, substrate_document
from secvne_ctl.api.problems import documented
from secvne_ctl.api.routes import Asking, Serving, answer
from secvne_ctl.control.networks import Networks, NoSuchNetwork

_LOOK_SECONDS = 0.15
_QUIET_SECONDS = 2.0

routes = APIRouter(prefix="/v1", tags=["changes"])


class Changes(BaseModel):
    cursor: str = Field(description="Give this as `since` the next time.")
    complete: bool = Field(description="`items` are all the networks, so forget any other.")
    items: list[NetworkDocument]
    gone: list[str]


@routes.get("/changes", response_model=Changes, responses=documented(422))
def list_changes(
    active: Serving, caller: Asking, since: Annotated[str, Query(description="An earlier `cursor`.")] = ""
) -> Response:
    return answer(_changes(active.networks, caller, since))


@routes.get("/events", response_class=Response, responses={200: {"content": {"text/event-stream": {}}}})
async def stream_events(http: Request, active: Serving, caller: Asking) -> Response:
    """At the start and after each change, the events `networks` (as `/v1/changes`) and `substrate`."""
    networks = active.networks

    async def events() -> AsyncIterator[str]:
        cursor, shown, spoke_at = "", "", 0.0
        # It ends when its token is revoked, or when the first one is made.
        with contextlib.suppress(Unauthorised, Forbidden):
            while True:
                if networks.journal.cursor != cursor or time.monotonic() > spoke_at + _QUIET_SECONDS:
                    await http.state.identify()
                    changes = await to_thread.run_sync(_changes, networks, caller, cursor)
                    substrate = await to_thread.run_sync(_substrate, networks, changes.cursor)
                    yield f"event: substrate\ndata: {substrate}\n\n" if substrate != shown else ": alive\n\n"
                    if changes.complete or changes.items or changes.gone:
                        yield f"event: networks\ndata: {changes.model_dump_json()}\n\n"
                    cursor, shown, spoke_at = changes.cursor, substrate, time.monotonic()
                await sleep(_LOOK_SECONDS)

    return StreamingResponse(events(), media_type="text/event-stream", headers={"X-Accel-Buffering": "no"})


def _changes(networks: Networks, caller: Caller, since: str) -> Changes:
    networks.backlog.wait()
    cursor, entries = networks.journal.cursor, networks.journal.since(since)
    found, gone = networks.all(caller) if entries is None else [], []
    for name in sorted({name for name, owner in entries or () if caller.sees(owner)}):
        try:
            found.append(networks.get(name, caller))
        except NoSuchNetwork:
            gone.append(name)
    items = [network_document(network, networks) for network in found]
    return Changes(cursor=cursor, complete=entries is None, items=items, gone=gone)


@lru_cache(maxsize=1)
def _substrate(networks: Networks, cursor: str) -> str:
    """Once for all who are listening at that cursor."""
    return substrate_document(networks).model_dump_json()
