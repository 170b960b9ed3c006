"""Tells a link that is cut from one that BFD has given up on for another reason, such as a flood."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from enum import Enum

from secvne_ctl.control.distances import Crossing, RoundTrips
from secvne_ctl.control.readings import Reading
from secvne_ctl.model import Hop

PROBES = 3
"""Each end sends so many at each poll, lest a lossy link pass for a cut one."""
FIRST_POLL_SECONDS, LAST_POLL_SECONDS = 0.003, 0.02
"""Polls come less often as the suspicion lasts."""

MARGIN_SECONDS, MARGIN_SHARE = 0.005, 0.125
"""How much longer than it was measured to take a probe may take."""
FLOODED_MARGIN_SECONDS = 0.07
"""The least margin where probes may be queueing or frames have got through since the alarm."""
FLOODED_FRAMES = 20
"""More than this in two polls is a flood."""

BFD_RECOVERY_SECONDS = 3.0
"""BFD is back by then after a false alarm."""
HANG_UP_SECONDS = 0.5
"""A connection that closes within this time before an alarm, or after it, is taken to have the same cause."""

_REMEMBERED = 80


class Absence(Enum):
    """Why a link's far end cannot be asked for probes.

    Each has the seconds for which the near end must then receive nothing: at first, and once a frame has come since the
    alarm. While it is down, BFD sends one frame a second.
    """

    HUNG_UP = 0.008, 0.1
    """Its connection has just closed too, so it is most likely dead."""
    UNEXPLAINED = 0.03, 1.2
    SLOW = 1.2, 1.2
    """It has raised the alarm itself, so it has outlived whatever caused that."""


@dataclass(frozen=True, slots=True)
class End:
    """What one end of a suspect link has reported since the alarm."""

    heard_at: float
    readings: tuple[Reading, ...] = ()
    has_received: bool = False

    def after(self, reading: Reading) -> "End":
        has_received = self.has_received or any(each.received != reading.received for each in self.readings[-1:])
        return End(reading.answered, (*self.readings, reading)[-_REMEMBERED:], has_received)

    @property
    def quiet_since(self) -> float:
        """When it first reported its present count of frames received."""
        return next(each.answered for each in self.readings if each.received == self.readings[-1].received)

    @property
    def is_flooded(self) -> bool:
        """Whether it has received far more than probes, in any two polls."""
        pairs = zip(self.readings, self.readings[2:], strict=False)
        return any(later.received - earlier.received > FLOODED_FRAMES for earlier, later in pairs)


@dataclass(frozen=True, slots=True)
class Suspect:
    """A link on which BFD is down. Both ends are polled: each reads its counters, and sends probes to the other."""

    since: float
    poll_at: float
    ends: Mapping[str, End]

    @classmethod
    def of(cls, key: Hop, now: float) -> "Suspect":
        return cls(since=now, poll_at=now, ends=dict.fromkeys(key, End(heard_at=now)))

    def polled(self, now: float) -> "Suspect":
        pause = min(max((now - self.since) / 6, FIRST_POLL_SECONDS), LAST_POLL_SECONDS)
        return replace(self, poll_at=now + pause)

    def after(self, end: str, reading: Reading) -> "Suspect":
        return replace(self, ends={**self.ends, end: self.ends[end].after(reading)})

    def afresh_at(self, end: str, now: float) -> "Suspect":
        return replace(self, ends={**self.ends, end: replace(self.ends[end], heard_at=now, readings=())})


def loses_probes(sender: End, receiver: End, crossing: Crossing, round_trips: tuple[RoundTrips, RoundTrips]) -> bool:
    """Whether the receiver's counter has stood still from before a probe could arrive until after it had to."""
    if len(sender.readings) < 3 or not receiver.readings:  # with fewer, a flood would not show yet
        return False
    # A machine that is too busy to answer evenly is too busy to forward evenly.
    margin = MARGIN_SECONDS + MARGIN_SHARE * crossing.most + max(each.jitter for each in round_trips)
    if receiver.has_received or sender.is_flooded:
        margin = max(margin, FLOODED_MARGIN_SECONDS)
    earliest = receiver.quiet_since - crossing.least
    latest = receiver.readings[-1].asked - crossing.wait(*round_trips) - margin
    return any(earliest <= probe.asked and probe.answered <= latest for probe in sender.readings)


def hears_nothing(sender: End, receiver: End, round_trips: RoundTrips, absence: Absence) -> bool:
    """For a sender that is out of reach: whether the link is cut, going by the receiver alone."""
    if not receiver.readings:
        return False
    # Only the time counts in which the receiver answered and the sender did not. Else both may be held up.
    until = receiver.readings[-1].asked
    silence = until - max(receiver.quiet_since, sender.heard_at) + round_trips.short
    at_first, after_a_frame = absence.value
    if silence >= (after_a_frame if receiver.has_received else at_first) + round_trips.jitter:
        return True
    # Frames come in, so if BFD stays down without a flood, none goes out.
    return until - sender.heard_at >= BFD_RECOVERY_SECONDS and not receiver.is_flooded
