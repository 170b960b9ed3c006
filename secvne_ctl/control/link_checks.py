"""For each link, whether probes have shown that it joins the ports that the substrate file names."""

import copy
import math
from dataclasses import dataclass, replace
from enum import Enum, auto

from secvne_ctl.model import Hop, Substrate

FIRST_PAUSE_SECONDS, LAST_PAUSE_SECONDS = 1 / 64, 1 / 2
"""Between rounds of probes. The pause doubles each time. Rounds fall on its multiples, so that many links share one."""
MISLED_SECONDS = 1.5
"""After a probe has come out at a wrong port, none counts for so long. A cable may lead to the right port as well."""


class Standing(Enum):
    UNKNOWN = auto()
    """This controller has yet to see. A switch that uses the link goes on doing so, and no other begins."""
    VERIFIED = auto()
    CLOSED = auto()
    """It carries no tenant until it is verified again."""


@dataclass(frozen=True, slots=True)
class Check:
    number: int
    """A probe counts only for the check that it was sent for."""
    standing: Standing
    arrived: frozenset[str] = frozenset()
    """The ends whose probes have come out at the right port."""
    due: float = 0
    """When to send the next probes. Never, once it is done."""
    pause: float = FIRST_PAUSE_SECONDS
    expected_since: float | None = None
    """Since when nothing has stood in a probe's way, as far as the switches say."""
    misled_at: float = -math.inf

    @property
    def is_done(self) -> bool:
        return len(self.arrived) == 2


class LinkChecks:
    def __init__(self, substrate: Substrate) -> None:
        self.faults: dict[Hop, str] = {}
        """What the present check of a link has found to be wrong."""
        self.due = math.inf
        """When its timer rings."""
        self.untold: frozenset[Hop] = frozenset()
        """The links that have been verified or closed since their switches were last told."""
        self._count = 0
        self._ends = _ends(substrate)
        self.checks = {key: self._new(Standing.UNKNOWN) for key in substrate.links}

    def copy(self) -> "LinkChecks":
        other = copy.copy(self)
        other.checks, other.faults = self.checks.copy(), self.faults.copy()
        return other

    def is_verified(self, key: Hop) -> bool:
        return self.checks[key].standing is Standing.VERIFIED

    def rewire(self, substrate: Substrate) -> None:
        before, self._ends = self._ends, _ends(substrate)
        for gone in before.keys() - self._ends.keys():
            del self.checks[gone]
            self.faults.pop(gone, None)
        self.untold = self.untold.intersection(self._ends)
        for key in (key for key, ends in self._ends.items() if before.get(key) != ends):
            self.checks[key] = self._new(Standing.CLOSED)
            self.close(key)

    def repeat(self, key: Hop) -> None:
        """Begin another check. Until that ends, the link stands as it did."""
        before = self.checks[key]
        self.checks[key] = replace(self._new(before.standing), misled_at=before.misled_at)
        self.faults.pop(key, None)

    def close(self, key: Hop) -> None:
        self.repeat(key)
        self.checks[key] = replace(self.checks[key], standing=Standing.CLOSED)
        self.untold |= {key}

    def hurry(self, key: Hop) -> None:
        if not self.checks[key].is_done:
            self.checks[key] = replace(self.checks[key], due=0, pause=FIRST_PAUSE_SECONDS)

    def note_round(self, key: Hop, now: float, is_expected: bool) -> None:
        check = self.checks[key]
        since = (now if check.expected_since is None else check.expected_since) if is_expected else None
        due, pause = (now // check.pause + 1) * check.pause, min(2 * check.pause, LAST_PAUSE_SECONDS)
        self.checks[key] = replace(check, due=due, pause=pause, expected_since=since)

    def note_arrival(self, key: Hop, sender: str, now: float) -> None:
        check = self.checks[key]
        if sender not in check.arrived and now >= check.misled_at + MISLED_SECONDS:
            self.checks[key] = check = replace(check, arrived=check.arrived | {sender})
            if check.is_done:
                self.checks[key] = replace(check, standing=Standing.VERIFIED, due=math.inf)
                self.faults.pop(key, None)
                self.untold |= {key}

    def note_stray(self, key: Hop, now: float) -> None:
        self.checks[key] = replace(self.checks[key], arrived=frozenset(), expected_since=None, misled_at=now)

    def _new(self, standing: Standing) -> Check:
        self._count += 1
        return Check(self._count, standing)


def _ends(substrate: Substrate) -> dict[Hop, list[tuple[int, int]]]:
    links = substrate.links.items()
    return {key: [(substrate.nodes[end].dpid, link.port_at(end)) for end in key] for key, link in links}
