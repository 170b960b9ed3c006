"""What the surveys have found: each switch's round trip, and each link's delay and loss."""

import copy
import heapq
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from secvne_ctl.control.distances import FARTHEST_SECONDS, Crossing, RoundTrips, is_busy
from secvne_ctl.control.loss import DEFAULT_THRESHOLD, Interval, Loss, Sample
from secvne_ctl.control.readings import Direction, Reading, burst_in
from secvne_ctl.model import Hop, Link, Substrate, hop

DRAIN_SECONDS = 0.005
"""For a burst of probes to leave its port. This is inside one machine."""

RETIME_SURVEYS = 5
RETIMED_AT_ONCE, NEWLY_TIMED_AT_ONCE = 1, 6

_UNMEASURED = RoundTrips()
_Ends = Mapping[str, Sequence[Reading]]


class _Half(NamedTuple):
    """One end's readings, while the other's are still to come."""

    survey: int
    readings: Sequence[Reading]


class Measurements:
    def __init__(self) -> None:
        self.loss_threshold = DEFAULT_THRESHOLD
        self.survey = 0
        """The number of the latest."""
        self.lossy: dict[Hop, float] = {}
        self._round_trips: dict[str, RoundTrips] = {}
        self._crossings: dict[Direction, Crossing] = {}
        self._timed_in: dict[Hop, int] = {}
        self._halves: dict[Direction, _Half] = {}
        self._samples: dict[Hop, Mapping[str, Sample]] = {}
        self._losses: dict[Direction, Loss] = {}

    def copy(self) -> "Measurements":
        other = copy.copy(self)
        vars(other).update({name: value.copy() for name, value in vars(self).items() if isinstance(value, dict)})
        return other

    def round_trips(self, switch: str) -> RoundTrips:
        return self._round_trips.get(switch, _UNMEASURED)

    def crossing(self, link: Link, direction: Direction) -> Crossing:
        """Until it has been timed, a link is taken to be very long, whatever the substrate file says."""
        return self._crossings.get(direction) or self._assume(direction, max(link.delay / 1000, FARTHEST_SECONDS))

    def may_be_lossy(self, key: Hop) -> bool:
        losses = (self._losses.get(direction) for direction in (key, key[::-1]))
        return any(loss and loss.needs_watching(self.loss_threshold) for loss in losses)

    def drain_seconds(self, switch: str) -> float:
        """How long after a burst to read the port again. Jitter must not often bring the two together."""
        return DRAIN_SECONDS + min(self.round_trips(switch).jitter, FARTHEST_SECONDS) / 4

    # What makes them out of date

    def rewire(self, substrate: Substrate) -> None:
        for by_link in (self.lossy, self._crossings, self._timed_in, self._halves, self._samples, self._losses):
            for gone in [ends for ends in by_link if hop(*ends) not in substrate.links]:
                del by_link[gone]

    def forget_channel(self, switch: str) -> None:
        self._round_trips.pop(switch, None)

    def retime(self, key: Hop) -> None:
        """Have a link timed again soon. Until then, its last timing stands."""
        self._timed_in.pop(key, None)

    # A survey

    def begin(self, working: Iterable[Hop]) -> dict[Hop, float]:
        """Returns the links to time: those that are new or have changed, and the one that has waited longest.

        Each has the seconds within which its burst is expected.
        """
        self.survey += 1
        new, old = [], []
        for key in working:
            if key not in self._timed_in:
                new.append(key)
            elif self._timed_in[key] <= self.survey - RETIME_SURVEYS:
                old.append(key)
        timed = [*new[:NEWLY_TIMED_AT_ONCE], *heapq.nsmallest(RETIMED_AT_ONCE, old, key=self._timed_in.__getitem__)]
        expected = {key: self._expected_seconds(key) for key in timed}
        self._timed_in |= dict.fromkeys(timed, self.survey)
        return expected

    def record_round_trip(self, switch: str, seconds: float, links: Iterable[Hop]) -> None:
        self._round_trips[switch] = self.round_trips(switch).after(seconds)
        for key in links:
            if (crossing := self._crossings.get(key)) and crossing.is_outdated(*map(self.round_trips, key)):
                self.retime(key)

    def record_end(self, survey: int, link: Link, here: str, readings: Sequence[Reading], is_timed: bool) -> None:
        there = link.between[link.between[0] == here]
        other = self._halves.pop((there, here), None)
        if not other or other.survey != survey:
            self._halves[here, there] = _Half(survey, readings)
            return
        ends = {here: readings, there: other.readings}
        self._record_loss(link, ends)
        if is_timed:
            self._record_crossing(link, (here, there), ends)
            self._record_crossing(link, (there, here), ends)

    def _record_loss(self, link: Link, ends: _Ends) -> None:
        a, b = key = hop(*link.between)
        now = {end: Sample.of(readings, self.drain_seconds(end)) for end, readings in ends.items()}
        last, self._samples[key] = self._samples.get(key), now
        if not last:
            return
        at_a, at_b = (last[a], now[a]), (last[b], now[b])
        intervals = {(a, b): Interval.between(at_a, at_b), (b, a): Interval.between(at_b, at_a)}
        # A flood one way takes the tunnel's time for the other way too.
        if all(interval.is_telling(link.bw) for interval in intervals.values()):
            for direction, interval in intervals.items():
                self._losses[direction] = self._losses.get(direction, Loss()).after(interval, self.loss_threshold)
            if share := max(self._losses[direction].share for direction in intervals):
                self.lossy[key] = share
            else:
                self.lossy.pop(key, None)

    def _record_crossing(self, link: Link, direction: Direction, ends: _Ends) -> None:
        sender, receiver = direction
        known = self._crossings.get(direction)
        if known and (not known.is_measured or known.is_outdated(*map(self.round_trips, direction))):
            known = None
        if found := Crossing.measured(ends[sender], ends[receiver]):
            # Wider bounds only say that a switch was slow to answer this time.
            self._crossings[direction] = known if known and known.is_within(found) else found
        elif known and ends[receiver][-1].asked - ends[sender][burst_in(ends[sender])].asked < FARTHEST_SECONDS:
            self.retime(hop(*direction))  # it may have grown longer than the readings went on for
        elif not known and is_busy(ends[sender]):
            # Traffic that hides the probes does their job: it shows at once whether the link works.
            self._crossings[direction] = self._assume(direction, link.delay / 1000)

    def _expected_seconds(self, key: Hop) -> float:
        there, back = self._crossings.get(key), self._crossings.get(key[::-1])
        if key in self._timed_in and there and back and there.is_measured and back.is_measured:
            return max(there.most, back.most)
        return math.inf

    def _assume(self, direction: Direction, delay: float) -> Crossing:
        return Crossing.assumed(self.round_trips(direction[0]), self.round_trips(direction[1]), delay)
