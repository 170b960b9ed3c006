"""Turns a bearer token into a caller, and holds each tenant to its limits on calls."""

import asyncio
import contextlib
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

from secvne_ctl.access import OPERATOR, Caller, TooMany, Unauthorised
from secvne_ctl.store import StoreError
from secvne_ctl.store.tenants import Tenants, digest

MAX_STREAMS = 32
"""Event streams of one tenant."""
_PATIENCE_SECONDS = 0.5
_BURST_SECONDS = 4


class Authenticator:
    """Other processes make and revoke tokens, so each call reads them. With the store away, the last read counts.

    It belongs to the REST server's event loop.
    """

    def __init__(self, tenants: Tenants) -> None:
        self._tenants = tenants
        self._callers, self.requires_token = tenants.callers()
        self._reader = ThreadPoolExecutor(1, "tokens")
        self._reading: asyncio.Future[None] | None = None
        self._booked_until: dict[str | None, float] = {}
        self._open: Counter[tuple[str | None, str]] = Counter()

    async def identify(self, token: str | None) -> Caller:
        if not self._reading or self._reading.done():
            self._reading = asyncio.wrap_future(self._reader.submit(self._read))
        await asyncio.wait([self._reading], timeout=_PATIENCE_SECONDS)
        if not self.requires_token:
            return OPERATOR
        if token is None:
            raise Unauthorised("send a token, as in: Authorization: Bearer TOKEN")
        if not (caller := self._callers.get(digest(token))):
            raise Unauthorised("this token is unknown, or has been revoked")
        return caller

    def pace(self, caller: Caller) -> None:
        """Each call books a share of a second, and a tenant may be a few seconds ahead."""
        if rate := caller.quota.rate:
            now = time.monotonic()
            ahead = max(0, self._booked_until.get(caller.tenant, now) - now)
            if ahead > _BURST_SECONDS:
                raise TooMany(f"your limit is {rate:g} calls a second", ahead - _BURST_SECONDS)
            self._booked_until[caller.tenant] = now + ahead + 1 / rate

    def queueing(self, caller: Caller) -> contextlib.AbstractContextManager[None]:
        """Wraps what may take long: reading a request, and solving it."""
        return self._counting(caller, caller.quota.queued, "requests that wait for the solver")

    def streaming(self, caller: Caller) -> contextlib.AbstractContextManager[None]:
        return self._counting(caller, MAX_STREAMS, "open event streams")

    @contextlib.contextmanager
    def _counting(self, caller: Caller, most: int | None, what: str) -> Iterator[None]:
        if most is not None and self._open[caller.tenant, what] >= most:
            raise TooMany(f"your limit is {most} {what}", 1)
        self._open[caller.tenant, what] += 1
        try:
            yield
        finally:
            self._open[caller.tenant, what] -= 1

    def _read(self) -> None:
        with contextlib.suppress(StoreError):
            self._callers, has_tokens = self._tenants.callers()
            self.requires_token |= has_tokens
