"""All that can happen to the controller. Each step takes one of these."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field
from datetime import datetime

from secvne_ctl.access import OPERATOR, Caller
from secvne_ctl.control.health import Signal
from secvne_ctl.control.network import Network
from secvne_ctl.control.plans import Plan, Work
from secvne_ctl.dataplane import Deployment
from secvne_ctl.model import Outage, Request, Resource, Side, Substrate, TunnelClass
from secvne_ctl.model.ports import is_host_port

Ticket = Hashable
"""Whatever the sender of a command knows its reply by."""


class Event:
    pass


# Commands. Each gets exactly one reply.


@dataclass(frozen=True)
class Command(Event):
    ticket: Ticket = field(default=None, kw_only=True)
    caller: Caller = field(default=OPERATOR, kw_only=True)


@dataclass(frozen=True)
class Submit(Command):
    """Admit a request, or update the network of its name. The reply is a `Submitted`."""

    request: Request
    uid: str | None
    """For the new network; None for an update."""
    dry_run: bool = False
    etags: frozenset[str] | None = None
    """Go ahead only if the network has one of these."""
    attempt: int = 1


@dataclass(frozen=True)
class Delete(Command):
    name: str
    etags: frozenset[str] | None = None


@dataclass(frozen=True)
class FailOver(Command):
    name: str
    to: Side | None = None
    """By default, the side that does not serve now."""


@dataclass(frozen=True)
class Attach(Command):
    name: str
    host: str
    side: Side
    attached: bool = True
    grace: float | None = None


@dataclass(frozen=True)
class Drain(Command):
    switches: Collection[str]
    ending: bool = False


@dataclass(frozen=True)
class Reload(Command):
    substrate: Substrate


@dataclass(frozen=True)
class Heal(Command):
    """Try these networks now. The reply comes when every network that was due has been tried."""

    names: Collection[str]


@dataclass(frozen=True)
class AwaitSwitches(Command):
    """The reply comes when the network's switches have answered for its last change, or have had their time."""

    name: str


@dataclass(frozen=True)
class AwaitStore(Command):
    """The reply comes when what has happened so far is stored, or could not be."""


# From the switches


@dataclass(frozen=True, slots=True)
class Port:
    name: str
    number: int
    signal: Signal = Signal.LIVE
    tunnel: TunnelClass | None = None
    """What its machine says that it has made, if it does."""
    is_spare: bool = False
    """Whether it only holds the place of a workload that its machine can start."""

    @property
    def is_for_host(self) -> bool:
        return is_host_port(self.name)


@dataclass(frozen=True)
class Connected(Event):
    switch: str
    ports: Collection[Port]


@dataclass(frozen=True)
class Disconnected(Event):
    switch: str


@dataclass(frozen=True)
class Stalled(Event):
    """A switch's connection is open, but has long left a message unanswered. Or it answers again."""

    switch: str
    is_over: bool = False


@dataclass(frozen=True)
class PortChanged(Event):
    switch: str
    number: int
    port: Port | None
    """None if it is gone."""


@dataclass(frozen=True, slots=True)
class Answer:
    """A switch holds the rules of the goal with this sequence number, or has refused them."""

    sequence: int
    refusal: str | None = None
    ports: Mapping[str, int] = field(default_factory=dict)
    """The numbers of the hosts' ports that have their rules, by name."""
    down: frozenset[str] = frozenset()
    """Those of them that have no carrier."""
    holds: tuple[Deployment, ...] | None = None
    """The deployments whose rules it has whole. None if it has refused, and knows no more than before."""
    closed: frozenset[str] = frozenset()
    """The neighbours whose links it has left out of those rules, since they are not verified."""
    spares: frozenset[str] = frozenset()
    """Those of the ports without a carrier whose workloads can be started."""


@dataclass(frozen=True)
class Answered(Event):
    """A switch sends none before it is read, rid of the rules that no network wants, and given those for probes."""

    switch: str
    answers: Mapping[str, Answer]
    """By the network's uid."""


@dataclass(frozen=True)
class FailoverFound(Event):
    """A switch's gate shows more failovers than its goal. An earlier run could no longer store them."""

    name: str
    number: int
    serving: Side
    failovers: int


@dataclass(frozen=True)
class SwitchoverFound(Event):
    """A switch has a latch for a link, or its rules show more switchovers than its goal."""

    name: str
    number: int
    link: int
    count: int
    is_latched: bool


# Results of work that was done elsewhere


@dataclass(frozen=True)
class Job:
    """Work for a solver, and what it took for granted."""

    work: Work
    command: Submit | None
    """None for healing."""
    before: Network | None
    substrate: Substrate
    closed: frozenset[Resource]
    needs_solver: bool = True
    outage: Outage | None = None
    """For healing."""


@dataclass(frozen=True)
class Planned(Event):
    job: Job
    outcome: Plan | Exception


@dataclass(frozen=True)
class Written(Event):
    error: Exception | None = None


# Timers


@dataclass(frozen=True)
class Tick(Event):
    """A time that the state waits for has come."""


@dataclass(frozen=True)
class ReviewDue(Event):
    """There is time for another piece of a long review."""


@dataclass(frozen=True)
class ChangeDue(Event):
    name: str


@dataclass(frozen=True)
class HostsDue(Event):
    name: str


@dataclass(frozen=True)
class Expired(Event):
    name: str
    at: datetime


@dataclass(frozen=True)
class WaitOver(Event):
    uid: str
    number: int
