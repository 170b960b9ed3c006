"""Turns a bearer token into a caller, and holds each tenant to its pace."""

import contextlib
import threading
import time
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait

from secvne_ctl.access.callers import OPERATOR, Caller, TooMany, Unauthorised
from secvne_ctl.store import StoreError
from secvne_ctl.store.tenants import Tenants, digest

_PATIENCE_SECONDS = 0.5
_BURST_SECONDS = 4


class Authenticator:
    """Other processes make and revoke tokens, so each call reads them. With the store away, the last read counts."""

    def __init__(self, tenants: Tenants) -> None:
        self._tenants = tenants
        self._callers, self.requires_token = tenants.callers()
        self._lock = threading.Lock()
        self._reader = ThreadPoolExecutor(1, "tokens")
        self._reading: Future[None] | None = None
        self._booked_until: dict[str | None, float] = {}
        self._queued: Counter[str | None] = Counter()

    def identify(self, token: str | None) -> Caller:
        with self._lock:
            if not self._reading or self._reading.done():
                self._reading = self._reader.submit(self._read)
            reading = self._reading
        wait([reading], _PATIENCE_SECONDS)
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
            with self._lock:
                now = time.monotonic()
                ahead = max(0, self._booked_until.get(caller.tenant, now) - now)
                if ahead > _BURST_SECONDS:
                    raise TooMany(f"your limit is {rate:g} calls a second", ahead - _BURST_SECONDS)
                self._booked_until[caller.tenant] = now + ahead + 1 / rate

    @contextlib.contextmanager
    def queueing(self, caller: Caller) -> Iterator[None]:
        """Wraps what may take long: reading a request, and solving it."""
        with self._lock:
            if (most := caller.quota.queued) is not None and self._queued[caller.tenant] >= most:
                raise TooMany(f"your limit is {most} requests that wait for the solver", 1)
            self._queued[caller.tenant] += 1
        try:
            yield
        finally:
            with self._lock:
                self._queued[caller.tenant] -= 1

    def _read(self) -> None:
        with contextlib.suppress(StoreError):
            self._callers, locked = self._tenants.callers()
            self.requires_token |= locked
