"""The rules with which switches change between a link's working path and its detour, with no controller.

One of the two is the link's first path. A switch that cannot send a frame on returns it to the path's start, which
diverts it to the other path, once. So the link carries traffic while either path works, and a false alarm does no harm.
An end that diverts a frame from the first path, or receives one that was, learns a latch, and keeps to the second.

The controller then counts a switchover, which makes that path the first, and so clears the latch for the next failure.
"""

from collections.abc import Iterator, Mapping, Sequence
from enum import IntEnum

from secvne_ctl.dataplane.deployment import Deployment
from secvne_ctl.dataplane.legs import Leg, legs_at
from secvne_ctl.dataplane.pipeline import (
    DETOUR_VARIANT,
    LIVE_VARIANT,
    TRANSIT_VARIANT,
    Table,
    first_path_priority,
    group_id,
    latch_cookie,
    metadata,
)
from secvne_ctl.dataplane.rules import (
    IN_PORT,
    Action,
    Bucket,
    Flow,
    Group,
    GroupType,
    Learn,
    Match,
    Output,
    PopLabel,
    Resubmit,
    Rule,
    SetLabel,
    SetMark,
    SetRegister,
    ToGroup,
    match,
)
from secvne_ctl.model import DETOUR, Side

_NORMAL = 10
_MARKED = 11
"""Above the flow for the same port and label, which takes the frames with any other mark."""


class Mark(IntEnum):
    """In the lower two priority bits of the label."""

    FRESH = 0
    RETURNED = 1
    DIVERTED = 2


def transit_rules(deployment: Deployment, legs: Sequence[Leg]) -> Iterator[Rule]:
    """For a switch that a path only crosses. A frame that is not fresh has had its chance, and is only passed on."""
    yield (always := _always_live(link := deployment.ids.links[legs[0].link]))
    for direction, (way_in, way_out) in enumerate((legs, legs[::-1])):
        onward = Bucket((SetLabel(way_out.label), Output(way_out.port)), watch=way_out.port)
        back = Bucket((SetMark(way_in.priority(Mark.RETURNED)), Output(IN_PORT)), watch_group=always.id)
        number = group_id(link, Side.WORKING, TRANSIT_VARIANT + direction)
        yield Group(number, GroupType.FAST_FAILOVER, (onward, back))
        yield Flow(Table.INGRESS, _MARKED, _arriving(way_in, Mark.FRESH), actions=(ToGroup(number),))


def sending(number: int) -> tuple[Action, ...]:
    """The actions that send a frame over the link with this number."""
    return SetRegister(number), Resubmit(Table.FIRST_PATH), Resubmit(Table.SECOND_PATH)


def end_rules(number: int, legs: Sequence[Leg]) -> Iterator[Rule]:
    """Those at an end of the link with this number that are the same whichever of its two paths is the first."""
    yield (always := _always_live(number))
    for leg, other in (legs, legs[::-1]):
        has_failed = SetRegister(_failed(number, leg))
        direct = Bucket(leg.leaving(Mark.FRESH), watch=leg.port)
        diverted = Bucket((has_failed, Resubmit(Table.DIVERT)), watch=other.port)
        regardless = Bucket(leg.leaving(Mark.DIVERTED), watch_group=always.id)
        yield Group(_group(number, leg), GroupType.FAST_FAILOVER, (direct, diverted, regardless))
        returned = _arriving(leg, Mark.RETURNED)
        yield Flow(Table.INGRESS, _MARKED, returned, actions=(PopLabel(), has_failed), goto=Table.DIVERT)


def switchover_rules(deployment: Deployment, switch: str, links: Mapping[str, int]) -> Iterator[Flow]:
    """Those that a switchover changes. `links` has the switch's port towards each neighbour."""
    pairs: dict[int, list[Leg]] = {}
    for leg, *onward in legs_at(deployment, switch, links) if deployment.paired else ():
        if leg.is_paired and not onward:
            pairs.setdefault(leg.link, []).append(leg)
    for link, legs in pairs.items():
        network, number, count = deployment.ids.network, deployment.ids.links[link], deployment.switchovers_of(link)
        first, second = legs[::-1] if count % 2 else legs
        priority, ours = first_path_priority(count), match(reg0=number)
        latch = Learn(Table.FIRST_PATH, priority + 1, number, latch_cookie(network, number, count))

        # The latch is an empty flow just above the first of these. It leaves the register set, for the second.
        yield Flow(Table.FIRST_PATH, priority, ours, actions=(ToGroup(_group(number, first)), SetRegister(0)))
        yield Flow(Table.SECOND_PATH, _NORMAL, ours, actions=(ToGroup(_group(number, second)),))
        for failed, learning, instead in ((first, (latch,), second), (second, (), first)):
            diverting = (*learning, *instead.leaving(Mark.DIVERTED))
            yield Flow(Table.DIVERT, _NORMAL, match(reg0=_failed(number, failed)), actions=diverting)

        # Fresh frames latch nothing: the two ends do not hear of a switchover at the same instant.
        diverted = _arriving(second, Mark.DIVERTED)
        mark = metadata(network, number, on=deployment.sides_served(link, Side.WORKING))
        yield Flow(Table.INGRESS, _MARKED, diverted, actions=(latch, PopLabel()), write_metadata=mark, goto=Table.GATE)


def _always_live(number: int) -> Group:
    """For a last bucket to watch. BFD may be wrong about every port at once, and no frame is to be lost for that."""
    return Group(group_id(number, Side.WORKING, LIVE_VARIANT), GroupType.INDIRECT, (Bucket(()),))


def _arriving(leg: Leg, mark: Mark) -> Match:
    return leg.arriving | match(vlan_pcp=leg.priority(mark))


def _group(number: int, leg: Leg) -> int:
    return group_id(number, Side.WORKING, DETOUR_VARIANT if leg.role is DETOUR else 0)


def _failed(number: int, leg: Leg) -> int:
    """What the register holds for a frame that this path could not carry."""
    return (leg.role is DETOUR) << 16 | number
