"""What failure detection and the wiring checks ask of the switches, and what they hear back."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from secvne_ctl.control.effects import Effect
from secvne_ctl.control.events import Event
from secvne_ctl.control.readings import Reading
from secvne_ctl.model import Hop


class Poll(NamedTuple):
    """Read each port's counters, and then send probes from it. No poll waits for the answer to the one before."""

    pause: float
    """Since the poll before, in seconds."""
    probes: int = 0


@dataclass(frozen=True)
class Probe(Effect):
    """Poll some of a switch's ports. The result is `Probed`, unless the switch has fallen behind or goes away."""

    switch: str
    ports: Mapping[Hop, int]
    polls: Sequence[Poll]
    survey: int | None = None
    """The number of the survey that it is part of. Without one, the links are suspects."""
    is_timed: bool = False
    """Whether its polls are to show how long probes take over the link."""


@dataclass(frozen=True)
class Probed(Event):
    probe: Probe
    readings: Mapping[Hop, Sequence[Reading]]
    """One for each poll. A port that the switch does not have is left out."""


@dataclass(frozen=True)
class Hail(Effect):
    """Ask these switches for a sign of life. Only one that takes longer than its seconds has a result: `Muted`."""

    patience: Mapping[str, float]


@dataclass(frozen=True)
class Muted(Event):
    switch: str
    is_over: bool = False
    """It has answered after all."""


class PortId(NamedTuple):
    switch: str
    number: int

    def __str__(self) -> str:
        return f"port {self.number} of {self.switch}"


@dataclass(frozen=True)
class SendWiringProbes(Effect):
    """The result is a `WiringProbeArrived` from each switch that gets one."""

    switch: str
    checks: Mapping[int, int]
    """By port, the number of its link's check."""


@dataclass(frozen=True)
class WiringProbeArrived(Event):
    sender: PortId
    check: int
    receiver: PortId


@dataclass(frozen=True)
class MtuChecked(Event):
    """Full-size probes from a link's port get lost while small ones arrive. Or they fit again."""

    sender: PortId
    fits: bool


@dataclass(frozen=True)
class WiringDue(Event):
    pass


@dataclass(frozen=True)
class SurveyDue(Event):
    """Comes at regular times while a switch is connected."""


@dataclass(frozen=True)
class HealthDue(Event):
    pass
