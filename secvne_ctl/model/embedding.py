"""A solver's two answers: an embedding, or a refusal."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from itertools import pairwise
from typing import Any, Literal, NamedTuple

from secvne_ctl.model.caching import cached_property
from secvne_ctl.model.substrate import Hop, Resource, hop


class Side(StrEnum):
    WORKING = "working"
    BACKUP = "backup"

    @property
    def other(self) -> "Side":
        return Side.BACKUP if self is Side.WORKING else Side.WORKING


class Detour(StrEnum):
    """The role of a link's second path between the working switches of its ends. It is on neither side."""

    DETOUR = "detour"


DETOUR = Detour.DETOUR
Role = Side | Detour
"""What a path is for."""
ROLES: tuple[Role, ...] = (*Side, DETOUR)


def side_of(role: Role) -> Side:
    """The side whose frames a path carries. A detour stands in for the working path."""
    return Side.BACKUP if role is Side.BACKUP else Side.WORKING


Subject = str | tuple[str, str]
"""A virtual node by its name, or a virtual link by its `between`."""


def subject_called(subject: Subject) -> str:
    return f"node {subject}" if isinstance(subject, str) else f"link {'-'.join(subject)}"


class Part(NamedTuple):
    """What fails or moves as one: a copy of a node, the paths of a link on one side, or its detour."""

    of: Subject
    side: Role

    def __str__(self) -> str:
        return f"{subject_called(self.of)} ({self.side})"


@dataclass(frozen=True, slots=True)
class Placement:
    """The switches of one virtual node."""

    working: str
    backup: str | None = None

    def on(self, side: Role) -> str:
        """Where the node stands on a side. Without a backup, that is its working switch on both."""
        return self.backup if side == Side.BACKUP and self.backup is not None else self.working

    @property
    def switches(self) -> tuple[str, ...]:
        return (self.working,) if self.backup is None else (self.working, self.backup)


@dataclass(frozen=True, slots=True)
class Path:
    switches: tuple[str, ...]
    bw: float
    delay: float | None = field(default=None, compare=False)
    """One way, in ms, if the substrate had delays when the path was priced."""

    @property
    def hops(self) -> list[Hop]:
        return [hop(a, b) for a, b in pairwise(self.switches)]

    def reversed(self) -> "Path":
        return Path(self.switches[::-1], self.bw, self.delay)

    def to_dict(self) -> dict[str, Any]:
        return {"path": list(self.switches), "bw": self.bw} | ({} if self.delay is None else {"delay": self.delay})


@dataclass(frozen=True, slots=True)
class Route:
    """The paths of one virtual link. Each runs from the first name in `between` to the second."""

    between: tuple[str, str]
    working: tuple[Path, ...]
    backup: tuple[Path, ...] = ()
    detour: tuple[Path, ...] = ()

    @property
    def paths(self) -> tuple[Path, ...]:
        return self.working + self.backup + self.detour

    def on(self, side: Role) -> tuple[Path, ...]:
        return self.working if side == Side.WORKING else self.backup if side == Side.BACKUP else self.detour

    def hops(self, side: Role) -> set[Hop]:
        return {key for path in self.on(side) for key in path.hops}

    def reversed(self) -> "Route":
        """From its other end."""
        return Route(self.between[::-1], *(tuple(path.reversed() for path in self.on(role)) for role in ROLES))

    def swapped(self) -> "Route":
        """With its detour as the working path, and that as the detour."""
        return Route(self.between, self.detour, self.backup, self.working)

    def to_dict(self) -> dict[str, Any]:
        roles = ROLES if self.detour else tuple(Side)
        return {"between": list(self.between)} | {str(r): [path.to_dict() for path in self.on(r)] for r in roles}


@dataclass(frozen=True)
class Embedding:
    """Where a request goes. `links` has a route for each of the request's links, in the request's order."""

    status: Literal["optimal", "feasible"]
    objective: float
    bound: float
    cost: float
    revenue: float
    nodes: Mapping[str, Placement]
    links: tuple[Route, ...]
    alternative: tuple[str, ...] = ()
    """What it chose wherever the request's policy left a choice, in the policy language."""

    def paths(self) -> Iterator[Path]:
        """Every path: working, backup and detour."""
        for route in self.links:
            yield from route.paths

    @cached_property
    def places(self) -> Mapping[Part, str]:
        return {
            Part(name, side): switch
            for name, at in self.nodes.items()
            for side, switch in zip(Side, at.switches, strict=False)
        }

    @cached_property
    def hosted(self) -> Mapping[str, Part]:
        """The reverse of `places`."""
        return {switch: part for part, switch in self.places.items()}

    @cached_property
    def routes(self) -> Mapping[Part, tuple[Path, ...]]:
        return {Part(route.between, role): route.on(role) for route in self.links for role in ROLES if route.on(role)}

    @cached_property
    def parts(self) -> Mapping[Part, frozenset[Resource]]:
        """The switches and links that each part depends on."""
        parts: dict[Part, frozenset[Resource]] = {part: frozenset([switch]) for part, switch in self.places.items()}
        for part, paths in self.routes.items():
            parts[part] = frozenset().union(*(path.switches for path in paths), *(path.hops for path in paths))
        return parts

    @cached_property
    def resources(self) -> frozenset[Resource]:
        return frozenset().union(*self.parts.values())

    def part_on(self, of: Subject, side: Role) -> Part:
        """The part that stands for a node or link while a side serves."""
        return Part(of, side) if Part(of, side) in self.parts else Part(of, Side.WORKING)

    def parts_on(self, side: Side) -> frozenset[Part]:
        """What carries traffic while a side serves. Unreplicated nodes and unprotected links are on both.

        Detours are on neither.
        """
        return self._sides[side]

    def parts_only_on(self, side: Side) -> frozenset[Part]:
        return self._sides[side] - self._sides[side.other]

    @cached_property
    def _sides(self) -> Mapping[Side, frozenset[Part]]:
        return {side: frozenset(self.part_on(part.of, side) for part in self.parts) for side in Side}

    def keeps(self, other: "Embedding", side: Side) -> bool:
        """Whether all that carries the other's traffic on a side is where it was."""
        here, there = ({**each.places, **each.routes} for each in (self, other))
        return all(here.get(part) == there[part] for part in other.parts_on(side))

    def with_links(self, parts: Iterable[Part]) -> set[Part]:
        """These parts, and the paths that end at the nodes among them."""
        given = set(parts)
        return given | {p for p in self.routes if any(self.part_on(end, p.side) in given for end in p.of)}

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> "Embedding":
        """The reverse of `to_dict`."""

        def paths(listed: Iterable[Mapping[str, Any]]) -> tuple[Path, ...]:
            return tuple(Path(tuple(path["path"]), float(path["bw"]), path.get("delay")) for path in listed)

        nodes = {name: Placement(at["working"], at["backup"]) for name, at in document["nodes"].items()}
        links = (Route(tuple(k["between"]), *(paths(k.get(role, ())) for role in ROLES)) for k in document["links"])
        figures = {name: float(document[name]) for name in ("objective", "bound", "cost", "revenue")}
        return cls(
            status=document["status"],
            nodes=nodes,
            links=tuple(links),
            alternative=tuple(document.get("alternative", ())),
            **figures,
        )

    def to_dict(self) -> dict[str, Any]:
        return {
            "status": self.status,
            "objective": self.objective,
            "bound": self.bound,
            "cost": self.cost,
            "revenue": self.revenue,
            "nodes": {name: {"working": at.working, "backup": at.backup} for name, at in self.nodes.items()},
            "links": [route.to_dict() for route in self.links],
        } | ({"alternative": list(self.alternative)} if self.alternative else {})

    def __str__(self) -> str:
        places = ", ".join(f"{name} on {' and '.join(at.switches)}" for name, at in self.nodes.items())
        return f"{self.status} embedding with objective {self.objective}: {places}"


class Rejected(Exception):
    """The request was not embedded. `proven` says that no embedding exists, rather than that none was found."""

    def __init__(self, reason: str, proven: bool) -> None:
        super().__init__(reason, proven)
        self.brief = reason
        self.proven = proven
        self.elaborate: Callable[[], str] | None = None
        """Works out a more helpful reason, which takes time."""

    @cached_property
    def reason(self) -> str:
        return self.elaborate() if self.elaborate else self.brief

    def __reduce__(self) -> tuple[type["Rejected"], tuple[str, bool]]:
        return type(self), (self.reason, self.proven)

    def __str__(self) -> str:
        return self.reason

    def to_dict(self) -> dict[str, Any]:
        return {"status": "rejected", "proven": self.proven, "reason": self.reason}
