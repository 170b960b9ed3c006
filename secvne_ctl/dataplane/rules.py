"""What an OpenFlow 1.3 switch holds, as values that can be compared."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from enum import Enum
from itertools import chain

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


@dataclass(frozen=True, slots=True)
class Flow:
    """A flow entry. Its instructions run in the order of these fields; with none, it drops."""

    table: int
    priority: int
    match: Match
    meter: int | None = None
    actions: tuple[Action, ...] = ()
    write_metadata: tuple[int, int] | None = None
    goto: int | None = None
    cookie: int = 0
    foreign: bool = False
    """Read from a switch, with more in it than these fields can say. It therefore equals no flow of ours."""

    @property
    def key(self) -> tuple[int, int, Match]:
        return self.table, self.priority, self.match


@dataclass(frozen=True, slots=True)
class Bucket:
    actions: tuple[Action, ...]
    weight: int = 0


class GroupType(Enum):
    ALL = 0
    SELECT = 1
    INDIRECT = 2
    FAST_FAILOVER = 3


@dataclass(frozen=True, slots=True)
class Group:
    id: int
    type: GroupType
    buckets: tuple[Bucket, ...]
    foreign: bool = False


@dataclass(frozen=True, slots=True)
class Meter:
    """Drops what exceeds `kbps`, once a burst of `burst_kbit` is used up."""

    id: int
    kbps: int
    burst_kbit: int
    foreign: bool = False


Rule = Flow | Group | Meter


@dataclass
class Rules:
    """Rules by what identifies them in a switch."""

    flows: dict[tuple[int, int, Match], Flow] = field(default_factory=dict)
    groups: dict[int, Group] = field(default_factory=dict)
    meters: dict[int, Meter] = field(default_factory=dict)

    @classmethod
    def of(cls, rules: Iterable[Rule]) -> "Rules":
        collected = cls()
        for rule in rules:
            if isinstance(rule, Flow):
                collected.flows[rule.key] = rule
            elif isinstance(rule, Group):
                collected.groups[rule.id] = rule
            else:
                collected.meters[rule.id] = rule
        return collected

    def __iter__(self) -> Iterator[Rule]:
        return chain(self.flows.values(), self.groups.values(), self.meters.values())

    def take(self, like: "Rules") -> "Rules":
        """Remove and return the rules that stand where those of `like` would."""
        return Rules(
            {key: self.flows.pop(key) for key in like.flows if key in self.flows},
            {key: self.groups.pop(key) for key in like.groups if key in self.groups},
            {key: self.meters.pop(key) for key in like.meters if key in self.meters},
        )
