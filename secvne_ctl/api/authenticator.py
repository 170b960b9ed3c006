"""Turns a bearer token into a caller, and holds each tenant, and each stranger, to its limits on calls."""

import asyncio
import contextlib
from collections import Counter
from collections.abc import Hashable, Iterator
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

from secvne_ctl.access import OPERATOR, Caller, TooMany, Unauthorised
from secvne_ctl.api.rates import RateLimiter
from secvne_ctl.store import StoreError
from secvne_ctl.store.tenants import Tenants, digest

WORKLOADS_PATH = "/v1/workloads"
"""The only one that a switch's token is good for."""
MAX_STREAMS = 32
"""Event streams of one tenant."""
_PATIENCE_SECONDS = 0.5
_BURST_SECONDS = 4
_REFUSED_RATE, _REFUSED_BURST_SECONDS = 10, 10
"""For each address, of calls that need a valid token and have none."""
_OPEN_RATE = 100
"""And of calls that need none, such as for the console's files."""
_STRANGER = "too many calls without a valid token have come from your address"


class Authenticator:
    """Other processes make and revoke tokens, so each call reads them. With the store away, the last read counts.

    It belongs to the REST server's event loop.
    """

    def __init__(self, tenants: Tenants) -> None:
        self._tenants = tenants
        self._callers, self.requires_token = tenants.callers()
        self._reader = ThreadPoolExecutor(1, "tokens")
        self._reading: asyncio.Future[None] | None = None
        self._by_tenant, self._open_calls = RateLimiter(_BURST_SECONDS), RateLimiter(_BURST_SECONDS)
        self._refused_calls = RateLimiter(_REFUSED_BURST_SECONDS)
        self._open: Counter[tuple[str | None, str]] = Counter()

    async def identify(self, token: str | None, origin: Hashable) -> Caller:
        """A known token is not refused for what others at its address do, and their flood never reaches the store."""
        if self.requires_token and not self._is_valid(token):
            self._refused_calls.check(origin, _STRANGER)
        if not self._reading or self._reading.done():
            self._reading = asyncio.wrap_future(self._reader.submit(self._read))
        await asyncio.wait([self._reading], timeout=_PATIENCE_SECONDS)
        try:
            return self._caller(token) if self.requires_token else OPERATOR
        except Unauthorised:
            self._refused_calls.book(origin, _REFUSED_RATE, _STRANGER)
            raise

    async def create_switch_token(self, switch: str) -> str:
        return await asyncio.wrap_future(self._reader.submit(self._create_switch_token, switch))

    def pace(self, caller: Caller) -> None:
        if rate := caller.quota.rate:
            self._by_tenant.book(caller.tenant, rate, f"your limit is {rate:g} calls a second")

    def pace_open_call(self, token: str | None, origin: Hashable) -> None:
        if not self._is_valid(token):
            self._open_calls.book(origin, _OPEN_RATE, _STRANGER)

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

    def _caller(self, token: str | None) -> Caller:
        if token is None:
            raise Unauthorised("send a token, as in: Authorization: Bearer TOKEN")
        if not (caller := self._callers.get(digest(token))):
            raise Unauthorised("this token is unknown, or has been revoked")
        if caller.expires and caller.expires <= datetime.now(UTC):
            raise Unauthorised(f"this token expired at {caller.expires:%Y-%m-%d %H:%M:%S} UTC; ask for a new one")
        return caller

    def _is_valid(self, token: str | None) -> bool:
        """As far as the last reading of the store knows."""
        with contextlib.suppress(Unauthorised):
            return bool(self._caller(token))
        return False

    def _create_switch_token(self, switch: str) -> str:
        token = self._tenants.create_switch_token(switch)
        self._read()
        return token

    def _read(self) -> None:
        with contextlib.suppress(StoreError):
            self._callers, has_tokens = self._tenants.callers()
            self.requires_token |= has_tokens
