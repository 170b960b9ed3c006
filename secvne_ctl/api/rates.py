"""How often a tenant, or an address, may call."""

import ipaddress
import time
from collections.abc import Hashable

from secvne_ctl.access import TooMany

_MOST_CALLERS = 50_000


class RateLimiter:
    """Each call books a share of a second, and a caller may be some seconds ahead."""

    def __init__(self, burst_seconds: float) -> None:
        self._burst_seconds = burst_seconds
        self._booked_until: dict[Hashable, float] = {}  # in the order of their last calls

    def check(self, caller: Hashable, complaint: str) -> None:
        """Raises TooMany if the caller is too far ahead."""
        if (excess := self._booked_until.get(caller, 0) - time.monotonic() - self._burst_seconds) > 0:
            raise TooMany(complaint, excess)

    def book(self, caller: Hashable, rate: float, complaint: str) -> None:
        self.check(caller, complaint)
        self._booked_until[caller] = max(self._booked_until.pop(caller, 0), time.monotonic()) + 1 / rate
        if len(self._booked_until) > _MOST_CALLERS:
            del self._booked_until[next(iter(self._booked_until))]


def origin_of(address: str) -> Hashable:
    """What counts as one address. Whoever has one of IPv6 has its whole /64."""
    parsed = ipaddress.ip_address(address)
    return parsed if parsed.version == 4 else parsed.ipv4_mapped or int(parsed) >> 64
