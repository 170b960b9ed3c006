"""All that a step can ask to have done. What comes of it returns as an event."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass
from enum import Enum, auto

from secvne_ctl.control.events import Event, Job, Ticket
from secvne_ctl.control.network import Network
from secvne_ctl.dataplane import Deployment, Identifiers
from secvne_ctl.model import Substrate


class Effect:
    pass


@dataclass(frozen=True, slots=True)
class Goal:
    """What one switch should hold of one network. With no deployment, nothing."""

    sequence: int
    name: str
    deployments: tuple[Deployment, ...]
    links: Mapping[str, int]
    """The switch's port towards each neighbour that the deployments use."""


@dataclass(frozen=True)
class Install(Effect):
    """Bring a connected switch to these goals. It answers with `Answered`."""

    switch: str
    goals: Mapping[str, Goal]
    """By the network's uid."""
    is_all: bool = False
    """The first for a connection. The switch is to hold nothing else."""


@dataclass(frozen=True)
class OpenLinks(Effect):
    """Let some of a connected switch's links carry tenants, or no longer. It answers again for their networks."""

    switch: str
    ports: Mapping[str, int | None]
    """By neighbour, the port that has been verified. None closes the link."""


@dataclass(frozen=True)
class Rewire(Effect):
    substrate: Substrate


@dataclass(frozen=True)
class Write(Effect):
    """Store all this in one transaction. The result is `Written`."""

    networks: Mapping[str, Network | None]
    retired: Collection[Identifiers]
    drained: frozenset[str] | None = None
    """None if they have not changed."""


@dataclass(frozen=True)
class Run(Effect):
    """The result is `Planned`."""

    job: Job


@dataclass(frozen=True)
class Reply(Effect):
    ticket: Ticket
    outcome: object
    """An exception, if the command was refused."""


@dataclass(frozen=True)
class SetTimer(Effect):
    """It takes the place of any timer with the same key. With no time, it only cancels that."""

    key: Hashable
    at: float | None
    event: Event


@dataclass(frozen=True)
class WhenIdle(Effect):
    """Send this event once all that is urgent has been done."""

    event: Event


@dataclass(frozen=True)
class Log(Effect):
    level: int
    message: str


class Metric(Enum):
    ADMISSION = auto()
    FAILOVER = auto()
    INSTALL_SECONDS = auto()


@dataclass(frozen=True)
class Record(Effect):
    metric: Metric
    value: float | str = 1
