"""A port's counters, as the controller has read them. All that detection knows of a link comes from these."""

from collections.abc import Sequence
from typing import NamedTuple

Direction = tuple[str, str]
"""One way of a link: the switch that sends, and the one that receives."""


class Reading(NamedTuple):
    """The switch read the counters, and then sent the probes, at some time between `asked` and `answered`."""

    asked: float
    answered: float
    received: int
    sent: int
    sent_bytes: int
    probes: int = 0
    earlier_probes: int = 0
    """All that the port was told to send before these, over this connection."""

    @property
    def round_trip(self) -> float:
        return self.answered - self.asked


def burst_in(readings: Sequence[Reading]) -> int:
    """The index of the first reading that went with probes."""
    return next(index for index, reading in enumerate(readings) if reading.probes)
