"""What share of its frames one way of a link loses, and whether it does so steadily."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean, median
from typing import NamedTuple

from secvne_ctl.control.readings import Reading, burst_in

DEFAULT_THRESHOLD = 0.02

FLOOD_SHARE, FLOOD_FRAMES_PER_SECOND = 0.7, 4000
"""Above that share of its bandwidth, or that rate, what a link loses is put down to congestion."""

WINDOWS = (6, 9, 15, 30, 60)
"""In surveys. Heavy loss is certain after a few, and loss near the threshold only after many."""
STANDARD_ERRORS = 2.5
"""By how many the loss in a window must exceed the threshold."""
SOUND_SURVEYS, SOUND_SHARE = 10, 0.25
"""A lossy link is sound again when it has lost less than this share of the threshold over so many."""
REPUBLISH_RATIO = 1.5

QUEUE_SECONDS = 0.025
"""How much later a port is read once more, to tell probes that wait in its queue from those that it has dropped."""
_FEW_SHARE, _TRICKLE = 0.15, 1

_SKEW_SECONDS = 0.5
"""How far apart two ends' counters are read at most, with the link's delay."""


class Sample(NamedTuple):
    """What one survey found at one port."""

    counters: Reading
    refused: float
    """The share of the probes that never left. No counter has those that a queue or a filter at the port drops."""

    @classmethod
    def of(cls, readings: Sequence[Reading], drain_seconds: float) -> "Sample":
        """A tunnel's port counts a frame only when the tunnel takes it, so it gets `drain_seconds` for the probes."""
        first, (burst, *later) = readings[0], readings[burst_in(readings) :]
        drained, late = (
            min(later, key=lambda each: abs(each.asked - burst.asked - seconds))
            for seconds in (drain_seconds, drain_seconds + QUEUE_SECONDS)
        )
        probes = max(drained.earlier_probes - burst.earlier_probes, burst.probes)
        missing = max(probes - (drained.sent - burst.sent), 0)
        before = burst.sent - first.sent - (burst.earlier_probes - first.earlier_probes)
        rate = max(before, 0) / (burst.asked - first.asked)
        others, others_since = rate * (drained.asked - burst.asked), rate * (late.asked - drained.asked)
        # A port that drops some passes the rest at once. One that delays them passes hardly any, or is still at it.
        trickle = late.sent - drained.sent - (late.earlier_probes - drained.earlier_probes) - others_since
        if probes - missing - others < _FEW_SHARE * probes or trickle >= _TRICKLE + 2 * math.sqrt(others_since):
            return cls(first, 0)
        # Other frames have stood in for some more. That is a guess, so it may only add to a loss that is certain.
        return cls(first, min((missing + min(others, missing)) / probes, 1))


class Interval(NamedTuple):
    """One way of a link, from one survey to the next."""

    seconds: float
    sent: int
    sent_bytes: int
    received: int
    refused: float

    @classmethod
    def between(cls, sender: tuple[Sample, Sample], receiver: tuple[Sample, Sample]) -> "Interval":
        before, after = (each.counters for each in sender)
        received = receiver[1].counters.received - receiver[0].counters.received
        sent, sent_bytes = after.sent - before.sent, after.sent_bytes - before.sent_bytes
        return cls(after.asked - before.asked, sent, sent_bytes, received, sender[1].refused)

    @property
    def lost(self) -> float:
        """The share. It is below 0 when frames have arrived that were still on their way at the start."""
        return max(1 - (1 - self.refused) * self.received / self.sent, -1)

    @property
    def rate(self) -> float:
        return self.sent / self.seconds

    def is_telling(self, bw: float) -> bool:
        """Not if the link was cut or flooded, or a counter was reset."""
        return (
            self.received > 0
            and 0 < self.rate < FLOOD_FRAMES_PER_SECOND
            and 8 * self.sent_bytes < FLOOD_SHARE * bw * 1e6 * self.seconds
        )


@dataclass(frozen=True, slots=True)
class Loss:
    intervals: tuple[Interval, ...] = ()
    """The latest. While it is lossy, only those since it became so."""
    share: float = 0.0
    """As it is published: 0 unless the loss is steady, and changed only when it is far off."""

    def needs_watching(self, threshold: float) -> bool:
        return bool(self.share) or any(each.lost >= threshold for each in self.intervals[-3:])

    def after(self, interval: Interval, threshold: float) -> "Loss":
        intervals = (*self.intervals, interval)[-WINDOWS[-1] :]
        if not self.share:
            for size in WINDOWS if interval.lost >= threshold else ():
                if size <= len(intervals) and _is_steady(window := intervals[-size:], threshold):
                    return Loss(window, _rounded(_mean(window)))
            return Loss(intervals)
        if _mean(intervals[-SOUND_SURVEYS:]) < SOUND_SHARE * threshold:
            return Loss()
        share = _rounded(max(_mean(intervals[-3 * SOUND_SURVEYS :]), threshold))
        is_near = self.share / REPUBLISH_RATIO < share < self.share * REPUBLISH_RATIO
        return Loss(intervals, self.share if is_near else share)


def _is_steady(window: Sequence[Interval], threshold: float) -> bool:
    """Whether neither chance, nor a few bad moments, nor frames in flight explain the loss."""
    shares, size = [each.lost for each in window], len(window)
    if (mean := fmean(shares)) < threshold or median(shares) < threshold / 2:
        return False
    variance = sum((share - mean) ** 2 for share in shares) / (size - 1)
    # A few shares can be alike by chance, but they vary at least as much as so many frames lost at random would.
    error = math.sqrt(max(variance / size, threshold / sum(each.sent for each in window)))
    # While the traffic grows or shrinks, so does the number of frames that only one end has counted.
    drift = _SKEW_SECONDS * abs(math.log(window[-1].rate / window[0].rate)) / sum(each.seconds for each in window)
    return mean - drift - STANDARD_ERRORS * error >= threshold


def _mean(intervals: Sequence[Interval]) -> float:
    return fmean(each.lost for each in intervals)


def _rounded(share: float) -> float:
    return float(f"{share:.2g}")
