"""The flows, groups and meters of an OpenFlow 1.3 switch, as values."""

from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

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


Action = Output | ToGroup | PushLabel | SetLabel | PopLabel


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


class GroupType(Enum):
    SELECT = 1
    INDIRECT = 2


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
