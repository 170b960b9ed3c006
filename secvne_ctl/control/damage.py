"""What is wrong with a network, part by part."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass
from enum import Enum, StrEnum, auto

from secvne_ctl.model import DETOUR, Embedding, Outage, Part, Resource, Side, called


class Status(StrEnum):
    """The `state` of a network."""

    ACTIVE = "active"
    PENDING = "pending"
    DEGRADED = "degraded"
    DOWN = "down"


class Harm(Enum):
    DOWN = auto()
    RECOVERING = auto()
    """Counts as down, but carries frames, so it is better than a part that does not."""
    UNFIT = auto()
    """Its switch or link has left the substrate, or is no longer secure enough. It gets no rules."""
    STRAINED = auto()
    """It carries traffic, but the capacity that it reserved is no longer there."""
    DRAINED = auto()
    """It carries traffic, on a switch that is about to be taken down."""
    ENTANGLED = auto()
    """It carries traffic, but since a switch changed its cloud, the sides are not as far apart as was asked."""
    SLOW = auto()
    """It carries traffic, but takes longer than its link's `max_delay`."""
    MISPLACED = auto()
    """A node that keeps its rules, but is in a cloud that one of its links does not accept."""
    MISSING = auto()
    """A detour that healing had to give up."""
    LOSSY = auto()
    """It carries traffic, but one of its links steadily loses frames, or all full-size ones."""
    UNCONFIRMED = auto()
    """A switch does not take the first rules of a new network or an update. No traffic has been lost by that."""


STOPPED = (Harm.DOWN, Harm.UNFIT)
"""What carries no frame."""


@dataclass(frozen=True, slots=True)
class Fault:
    part: Part
    harm: Harm
    cause: str
    switch: str | None = None
    """The one that lacks the part's rules, if that is the cause."""


@dataclass(frozen=True)
class Damage:
    embedding: Embedding
    faults: tuple[Fault, ...]

    @classmethod
    def of(
        cls,
        embedding: Embedding,
        outage: Outage,
        known: Iterable[Fault],
        overdrawn: Collection[Resource],
        drained: Collection[str],
    ) -> "Damage":
        faults = list(known)
        if overdrawn or not embedding.resources.isdisjoint(outage.down):
            for part, resources in embedding.parts.items():
                down = sorted(resources.intersection(outage.down), key=called)
                # A dead switch explains its links.
                for resource in [switch for switch in down if isinstance(switch, str)] or down:
                    harm = Harm.RECOVERING if resource in outage.recovering else Harm.DOWN
                    faults.append(Fault(part, harm, outage.down[resource]))
                for resource in sorted(resources.intersection(overdrawn), key=called):
                    if isinstance(resource, str) == isinstance(part.of, str):
                        faults.append(Fault(part, Harm.STRAINED, f"{called(resource)} no longer has room for it"))
        for switch in sorted(embedding.resources.intersection(drained), key=called):
            cause = f"{called(switch)} is drained"
            faults += [Fault(part, Harm.DRAINED, cause) for part, used in embedding.parts.items() if switch in used]
        for key in sorted(key for key in outage.degraded if key in embedding.resources):
            cause = outage.degraded[key]
            faults += [Fault(part, Harm.LOSSY, cause) for part, used in embedding.parts.items() if key in used]
        return cls(embedding, tuple(faults))

    def __bool__(self) -> bool:
        return bool(self.faults)

    @property
    def causes(self) -> list[str]:
        return list(dict.fromkeys(fault.cause for fault in self.faults))

    def parts(self, *harms: Harm) -> set[Part]:
        return {fault.part for fault in self.faults if fault.harm in harms}

    def but_for(self, *harms: Harm) -> "Damage":
        return Damage(self.embedding, tuple(fault for fault in self.faults if fault.harm not in harms))

    def but_for_detours(self) -> "Damage":
        return Damage(self.embedding, tuple(fault for fault in self.faults if fault.part.side is not DETOUR))

    def spares(self, side: Side) -> bool:
        """Whether all is sound that this side does not share with the other."""
        return self.embedding.parts_only_on(side).isdisjoint(fault.part for fault in self.faults)

    def status(self, serving: Side) -> Status:
        if not self.faults:
            return Status.ACTIVE
        stopped = self.parts(Harm.DOWN, Harm.RECOVERING, Harm.UNFIT)
        return Status.DEGRADED if stopped.isdisjoint(self.embedding.parts_on(serving)) else Status.DOWN

    def stopping_only(self, side: Side) -> list[str]:
        """What stops traffic on parts that this side does not share with the other."""
        return self.causes_only_on(side, *STOPPED)

    def causes_only_on(self, side: Side, *harms: Harm) -> list[str]:
        own = self.embedding.parts_only_on(side) if self.faults else frozenset()
        return list(dict.fromkeys(f.cause for f in self.faults if f.part in own and f.harm in harms))

    def paths_on(self, side: Side, *harms: Harm) -> set[Part]:
        """The paths of a side that have one of these harms. None if it has lost a node, since new ones would not do."""
        parts = self.embedding.parts_on(side) if self.faults else frozenset()
        has_its_nodes = (self.parts(*STOPPED, Harm.MISPLACED) & parts).isdisjoint(self.embedding.places)
        return self.parts(*harms) & parts if has_its_nodes else set()
