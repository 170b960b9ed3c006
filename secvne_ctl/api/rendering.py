"""Networks as JSON, in such a way that no reader of a large one holds up the server, or a failover.

All of it is done in small pieces, on the server's own thread. A large network is rendered once for all who read it.
"""

import asyncio
import logging
from collections.abc import AsyncIterator, Iterable, Mapping
from weakref import WeakKeyDictionary

from fastapi import Response
from fastapi.responses import StreamingResponse
from pydantic import TypeAdapter

from secvne_ctl.api.documents import PortDocument, PortView, network_heading, stand_in, substrate_document
from secvne_ctl.control.network import Network
from secvne_ctl.control.pacer import Pacer
from secvne_ctl.control.state import State
from secvne_ctl.dataplane import Deployment

log = logging.getLogger(__name__)

_PORTS_AT_ONCE = 200
_CHUNK_BYTES = 2**16
_PORTS = TypeAdapter(list[PortDocument])


class Renderer:
    def __init__(self) -> None:
        self._pacer = Pacer()
        self._substrate: tuple[State | None, bytes] = None, b""
        self._ports: WeakKeyDictionary[Deployment, tuple[PortView, asyncio.Task[bytes]]] = WeakKeyDictionary()

    async def network(self, state: State, network: Network) -> list[bytes]:
        """The parts of its `NetworkDocument`."""
        await self._pacer.pause()
        try:
            heading = network_heading(state, network).model_dump_json(exclude={"request", "ports"}).encode()
            ports = await self._port_list(state, network)
            return [heading[:-1], b',"request":', network.latest.request.as_json.encode(), b',"ports":', ports, b"}"]
        except Exception:
            # It can still be listed, and so be deleted.
            log.exception("network %s cannot be shown", network.name)
            return [stand_in(state, network).model_dump_json().encode()]

    async def listing(self, state: State, networks: Iterable[Network], rest: str) -> AsyncIterator[bytes]:
        """A JSON object: the networks as its `items`, and the members of the object `rest`."""

        async def parts() -> AsyncIterator[bytes]:
            yield b'{"items":['
            for index, network in enumerate(networks):
                for part in [b"," if index else b"", *await self.network(state, network)]:
                    yield part
            yield b"]," + rest.encode()[1:]

        async for chunk in self._in_chunks(parts()):
            yield chunk

    async def substrate(self, state: State) -> bytes:
        """Its `SubstrateDocument`, made once for all who ask in the same state."""
        await self._pacer.pause()
        if self._substrate[0] is not state:
            self._substrate = state, substrate_document(state).model_dump_json().encode()
        return self._substrate[1]

    def response(self, parts: list[bytes], status: int, headers: Mapping[str, str]) -> Response:
        async def each() -> AsyncIterator[bytes]:
            for part in parts:
                yield part

        if (size := sum(map(len, parts))) <= _CHUNK_BYTES:
            return Response(b"".join(parts), status, headers, "application/json")
        headers = {**headers, "Content-Length": str(size)}
        return StreamingResponse(self._in_chunks(each()), status, headers, "application/json")

    async def _in_chunks(self, parts: AsyncIterator[bytes]) -> AsyncIterator[bytes]:
        chunk = b""
        async for part in parts:
            for start in range(0, len(part), _CHUNK_BYTES):
                chunk += part[start : start + _CHUNK_BYTES]
                if len(chunk) >= _CHUNK_BYTES:
                    yield chunk
                    chunk = b""
                    await self._pacer.pause()
        yield chunk

    async def _port_list(self, state: State, network: Network) -> bytes:
        view, deployment = PortView.of(state, network), network.latest
        if len(view.ports) <= _PORTS_AT_ONCE:
            return await self._render(view)
        if deployment not in self._ports or self._ports[deployment][0] != view:
            self._ports[deployment] = view, asyncio.create_task(self._render(view))
        return await asyncio.shield(self._ports[deployment][1])

    async def _render(self, view: PortView) -> bytes:
        pieces = []
        for start in range(0, len(view.ports), _PORTS_AT_ONCE):
            pieces.append(_PORTS.dump_json(list(map(view.document, view.ports[start : start + _PORTS_AT_ONCE])))[1:-1])
            await self._pacer.pause()
        return b"[" + b",".join(pieces) + b"]"
