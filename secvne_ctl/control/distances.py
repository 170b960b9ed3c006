"""How far away the switches are, and how long their links are. Every wait of detection follows from these."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

from secvne_ctl.control.readings import Reading, burst_in

FARTHEST_SECONDS = 0.3
"""What a round trip, or a link's delay, is taken to be until it has been measured."""
PATIENCE_SECONDS, PATIENCE_ROUND_TRIPS = 0.035, 1.5
"""A switch has both of these to answer in."""
BUSY_FRAMES_PER_SECOND = 500

_REMEMBERED = 6


@dataclass(frozen=True, slots=True)
class RoundTrips:
    """The latest of one control channel, in seconds."""

    latest: tuple[float, ...] = ()

    def after(self, seconds: float) -> "RoundTrips":
        return RoundTrips((*self.latest, seconds)[-_REMEMBERED:])

    @property
    def short(self) -> float:
        return min(self.latest, default=0.0)

    @property
    def long(self) -> float:
        """The longest. A single one that stands out is taken for a hiccup, once a shorter one has followed it."""
        return max(self.latest[-1], min(sorted(self.latest)[-2:])) if self.latest else FARTHEST_SECONDS

    @property
    def jitter(self) -> float:
        return self.long - self.short

    @property
    def patience(self) -> float:
        """For how long the switch may leave a question unanswered."""
        return PATIENCE_SECONDS + PATIENCE_ROUND_TRIPS * self.long


@dataclass(frozen=True, slots=True)
class Crossing:
    """Bounds on the time that a probe takes from the controller to one switch, over a link, and back from the other.

    It is measured as a whole, so the two ways of a control channel need not be equally long.
    """

    least: float
    most: float
    round_trips: tuple[float, float]
    """The shortest to the sender and to the receiver, at the time."""
    is_measured: bool = True

    @classmethod
    def assumed(cls, sender: RoundTrips, receiver: RoundTrips, delay: float) -> "Crossing":
        """For a link with at most that delay."""
        both = sender.short + receiver.short
        return cls(both / 2, both + delay, (sender.short, receiver.short), is_measured=False)

    @classmethod
    def measured(cls, sender: Sequence[Reading], receiver: Sequence[Reading]) -> "Crossing | None":
        """From readings of both ends at the same times, around one burst of probes. None if it does not stand out."""
        burst = sender[start := burst_in(sender)]
        # Other frames show at both ends alike. What is left is the probes: first none, and then all.
        counted = (each.sent - sender[0].sent - burst.probes * (index > start) for index, each in enumerate(sender))
        others = accumulate(counted, max)  # a port with a queue counts the probes late
        probes = [each.received - receiver[0].received - count for each, count in zip(receiver, others, strict=True)]
        shows = [count >= burst.probes / 2 for count in probes]
        is_clear = all(-burst.probes / 2 < count < 1.5 * burst.probes for count in probes)
        if not (is_clear and shows[-1] and shows == sorted(shows)):
            return None
        first = shows.index(True)
        there, back = (min(each.round_trip for each in readings) for readings in (sender, receiver))
        least = receiver[first - 1].asked - burst.answered + there + back
        return cls(max(least, 0), max(receiver[first].answered - burst.asked, 0), (there, back))

    def is_within(self, other: "Crossing") -> bool:
        return other.least <= self.least and self.most <= other.most

    def is_outdated(self, sender: RoundTrips, receiver: RoundTrips) -> bool:
        """Whether one of the switches has come much nearer, or moved much further away."""
        pairs = zip(self.round_trips, (sender, receiver), strict=True)
        return any(now.latest and abs(now.short - then) > 0.01 + then / 4 for then, now in pairs)

    def wait(self, sender: RoundTrips, receiver: RoundTrips) -> float:
        """How long after the sender has confirmed a probe the receiver must be asked, to be sure to have counted it.

        That is less than nothing if the confirmation and the question take longer together than the link does.
        """
        return self.most - min(self.round_trips[0], sender.short) - min(self.round_trips[1], receiver.short)


def is_busy(sender: Sequence[Reading]) -> bool:
    """Whether a port sends enough to hide a burst of probes."""
    first, last = sender[0], sender[-1]
    return last.sent - first.sent > BUSY_FRAMES_PER_SECOND * (last.asked - first.asked)
