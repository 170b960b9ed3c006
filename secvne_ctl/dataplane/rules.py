"""The flows, groups and meters of an OpenFlow 1.3 switch, as values."""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

GROUP_MAC = "01:00:00:00:00:00", "01:00:00:00:00:00"
"""Matches broadcast and multicast."""
IN_PORT = 0xFFFFFFF8
"""The only way to send a frame back through the port it came from."""

Value = int | str
Masked = tuple[Value, Value]
Match = frozenset[tuple[str, Value | Masked]]
"""OXM fields by their names in the specification, in lower case."""


def match(**fields: Value | Masked) -> Match:
    return frozenset(fields.items())


@dataclass(frozen=True, slots=True)
class Output:
    port: int


@dataclass(frozen=True, slots=True)
class ToGroup:
    id: int


@dataclass(frozen=True, slots=True)
class PushLabel:
    """Adds an 802.1ad tag, outside any tag that the tenant has set."""


@dataclass(frozen=True, slots=True)
class SetLabel:
    label: int


@dataclass(frozen=True, slots=True)
class PopLabel:
    pass


@dataclass(frozen=True, slots=True)
class SetMark:
    """Sets the label's priority bits."""

    mark: int


# These are extensions of Open vSwitch. Only links that are split or have a detour use them.


@dataclass(frozen=True, slots=True)
class SetRegister:
    """Sets `reg0`."""

    value: int


@dataclass(frozen=True, slots=True)
class ForgetInPort:
    """Lets the frame leave by any port, the one that it came from included."""


@dataclass(frozen=True, slots=True)
class Resubmit:
    """Runs the actions of the flow that matches in another table, if one does, and then goes on."""

    table: int


@dataclass(frozen=True, slots=True)
class Learn:
    """Adds a flow that matches this value of `reg0` and does nothing. It goes with the last flow that would add it."""

    table: int
    priority: int
    register: int
    cookie: int


Action = Output | ToGroup | PushLabel | SetLabel | PopLabel | SetMark | SetRegister | ForgetInPort | Resubmit | Learn


class Flow(NamedTuple):
    """A flow entry. Its instructions run in the order of these fields; with none, it drops.

    A tuple, since they are made by the hundred thousand, and a frozen dataclass takes four times as long.
    """

    table: int
    priority: int
    match: Match
    meter: int | None = None
    actions: tuple[Action, ...] = ()
    write_metadata: tuple[int, int] | None = None
    goto: int | None = None


@dataclass(frozen=True, slots=True)
class Bucket:
    actions: tuple[Action, ...]
    weight: int = 0
    watch: int | None = None
    """A fast-failover group takes the first bucket whose watched port is live."""
    watch_group: int | None = None
    """Or whose watched group is. An indirect one always is."""


class GroupType(Enum):
    SELECT = 1
    INDIRECT = 2
    FAST_FAILOVER = 3


@dataclass(frozen=True, slots=True)
class Group:
    id: int
    type: GroupType
    buckets: tuple[Bucket, ...]


@dataclass(frozen=True, slots=True)
class Meter:
    """Drops what exceeds `kbps`, once a burst of `burst_kbit` is used up."""

    id: int
    kbps: int
    burst_kbit: int


Rule = Flow | Group | Meter
