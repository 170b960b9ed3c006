"""What the emulation builds of a substrate, and how the edits of another copy carry over to that."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any, TypeVar

from secvne_ctl.model import Hop, Substrate, TunnelClass


@dataclass(frozen=True)
class SwitchPlan:
    cloud: str
    dpid: int


@dataclass(frozen=True)
class LinkPlan:
    tunnel_class: TunnelClass
    """Never `external`, which is built plain."""
    ports: tuple[int, int]
    """In the order of the link's key."""
    bw: float
    delay: float


_Key = TypeVar("_Key", str, Hop)
_Plan = TypeVar("_Plan", SwitchPlan, LinkPlan)


@dataclass(frozen=True)
class Layout:
    clouds: frozenset[str]
    switches: Mapping[str, SwitchPlan]
    links: Mapping[Hop, LinkPlan]

    @classmethod
    def of(cls, substrate: Substrate) -> "Layout":
        switches = {name: SwitchPlan(switch.cloud.name, switch.dpid) for name, switch in substrate.nodes.items()}
        links = {
            (a, b): LinkPlan(
                substrate.tunnel_class(link).built, (link.port_at(a), link.port_at(b)), link.bw, link.delay
            )
            for (a, b), link in substrate.links.items()
        }
        return cls(frozenset(substrate.clouds), switches, links)

    def edited(self, before: "Layout", after: "Layout") -> "Layout":
        """With what differs between those two. In all else it stays as it is, even where that is unlike both."""
        switches = _edited(self.switches, before.switches, after.switches)
        links = _edited(self.links, before.links, after.links)
        clouds = (self.clouds - (before.clouds - after.clouds)) | (after.clouds - before.clouds)
        return Layout(
            clouds | {switch.cloud for switch in switches.values()},
            switches,
            {key: link for key, link in links.items() if switches.keys() >= set(key)},
        )

    def is_part_of(self, other: "Layout") -> bool:
        return self.switches.items() <= other.switches.items() and self.links.items() <= other.links.items()


def _edited(ours: Mapping[_Key, _Plan], before: Mapping[_Key, _Plan], after: Mapping[_Key, _Plan]) -> dict[_Key, _Plan]:
    kept = {key: plan for key, plan in ours.items() if key in after or key not in before}
    for key, plan in after.items():
        if key not in before:
            kept[key] = plan
        elif key in kept:
            kept[key] = replace(kept[key], **_changes(before[key], plan))
    return kept


def _changes(before: _Plan, after: _Plan) -> dict[str, Any]:
    names = (field.name for field in fields(after))
    return {name: getattr(after, name) for name in names if getattr(before, name) != getattr(after, name)}
