"""Tells a link that is cut from one that BFD has given up on for another reason, such as a flood."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from secvne_ctl.control.distances import Crossing, RoundTrips
from secvne_ctl.control.readings import Reading

PROBES = 3
"""Each end sends so many at each poll, lest a lossy link pass for a cut one."""
FIRST_POLL_SECONDS, LAST_POLL_SECONDS = 0.003, 0.02
"""Polls come less often as the suspicion lasts."""

MARGIN_SECONDS, MARGIN_SHARE = 0.005, 0.125
"""How much longer than it was measured to take a probe may take."""
FLOODED_MARGIN_SECONDS = 0.065
"""The same, where probes may be queueing or frames have got through since the alarm."""
FLOODED_FRAMES = 20

LISTEN_SECONDS, LISTEN_AGAIN_SECONDS = 0.035, 0.1
"""For how long a port must receive nothing if the far end cannot be asked for probes: at first, and after a frame."""
BFD_RECOVERY_SECONDS = 3.0
"""BFD is back by then after a false alarm. It sends once a second while it is down."""

_REMEMBERED = 80


@dataclass(frozen=True)
class Suspect:
    """A link on which BFD is down. Both ends are polled: each reads its counters, and sends probes to the other."""

    since: float
    poll_at: float
    readings: Mapping[str, tuple[Reading, ...]] = field(default_factory=dict)
    """The latest from each end."""

    def polled(self, now: float) -> "Suspect":
        pause = min(max((now - self.since) / 4, FIRST_POLL_SECONDS), LAST_POLL_SECONDS)
        return replace(self, poll_at=now + pause)

    def after(self, end: str, reading: Reading) -> "Suspect":
        return replace(self, readings={**self.readings, end: (*self.readings.get(end, ()), reading)[-_REMEMBERED:]})

    def without(self, end: str) -> "Suspect":
        return replace(self, readings={**self.readings, end: ()})

    def loses_probes(
        self, sender: str, receiver: str, crossing: Crossing, round_trips: tuple[RoundTrips, RoundTrips]
    ) -> bool:
        """Whether the receiver's counter has stood still from before a probe could arrive until after it had to."""
        sent, counted = self.readings.get(sender, ()), self.readings.get(receiver, ())
        if len(sent) < 3 or not counted:  # with fewer, a flood would not show yet
            return False
        quiet = _quiet_since(counted)
        is_doubtful = quiet is not counted[0] or _is_flooded(sent)
        margin = (FLOODED_MARGIN_SECONDS if is_doubtful else MARGIN_SECONDS) + MARGIN_SHARE * crossing.most
        wait = crossing.wait(*round_trips) + margin
        return any(
            quiet.answered <= probe.asked + crossing.least and probe.answered + wait <= counted[-1].asked
            for probe in sent
        )

    def hears_nothing(self, sender: str, receiver: str, round_trips: RoundTrips) -> bool:
        """For a sender that is out of reach: whether the link is cut, going by the receiver alone."""
        if not (counted := self.readings.get(receiver)):
            return False
        quiet, last = _quiet_since(counted), counted[-1]
        silence = last.asked - quiet.answered + round_trips.short
        if silence >= (LISTEN_SECONDS if quiet is counted[0] else LISTEN_AGAIN_SECONDS):
            return True
        # Frames come in, so if BFD stays down without a flood, none goes out.
        alone_since = sent[-1].answered if (sent := self.readings.get(sender)) else self.since
        return last.asked - alone_since >= BFD_RECOVERY_SECONDS and not _is_flooded(counted)


def _quiet_since(readings: Sequence[Reading]) -> Reading:
    """The first that has the present count of frames received."""
    return next(reading for reading in readings if reading.received == readings[-1].received)


def _is_flooded(readings: Sequence[Reading]) -> bool:
    """Whether the port has received far more than probes, in any two polls."""
    pairs = zip(readings, readings[2:], strict=False)
    return any(later.received - earlier.received > FLOODED_FRAMES for earlier, later in pairs)
