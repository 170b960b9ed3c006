"""What failure detection asks of the switches, and what it hears back."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from secvne_ctl.control.effects import Effect
from secvne_ctl.control.events import Event
from secvne_ctl.model import Hop


@dataclass(frozen=True)
class Probe(Effect):
    """Find out whether frames cross these links, and which switches do not answer. The result is `Probed`."""

    ends: Mapping[tuple[str, Hop], int]
    """The port at each end of each link."""
    hails_all: bool
    """Else only the switches that did not answer before."""


@dataclass(frozen=True)
class Probed(Event):
    cut: Collection[Hop] = ()
    mute: frozenset[str] = frozenset()


@dataclass(frozen=True)
class HealthDue(Event):
    pass
