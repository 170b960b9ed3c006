"""What copies and flows use, and the conflicts that come of it. A state without conflicts is a valid embedding.

Where the sides meet, the conflicts are the uses of the side that has fewer: those would have to move.
"""

from typing import Any

from secvne_ctl.embedding.annealing.jit import called, inlined
from secvne_ctl.embedding.annealing.state import NO_SIDE, NONE, State

_SAME_CLOUD, _OTHER_CLOUD = 1, 2
_NODE, _CLOUD = 1, 2

MEETING = 4
"""The conflicts that one use in the wrong place counts as. Overload counts in smaller steps."""


@inlined
def overload(free: float, grain: float) -> int:
    return 0 if free >= 0 else MEETING // 2 + int(min(-MEETING * free / grain, 1e6))


@inlined
def _meetings(resource: Any) -> int:
    return 0 if resource.shared else MEETING * int(min(resource.uses[0], resource.uses[1]))


@inlined
def _adds_a_meeting(resource: Any, side: int) -> bool:
    return bool(resource.uses[side] < resource.uses[1 - side])


@inlined
def added_by_step(state: State, commodity: Any, edge: Any, switch: Any, amount: float, is_last: bool) -> int:
    """The conflicts that it would add to go over this edge to that switch."""
    search = state.search[0]
    added = MEETING * (edge.taken == search.stamp or switch.taken == search.stamp)
    if edge.free < amount:
        added += overload(edge.free - amount, search.grain) - overload(edge.free, search.grain)
    if commodity.side != NO_SIDE and _adds_a_meeting(edge, commodity.side):
        added += MEETING
    if commodity.protected and not is_last:
        cloud = state.clouds[switch.cloud]
        if search.disjoint >= _NODE and not switch.shared and _adds_a_meeting(switch, commodity.side):
            added += MEETING
        if search.disjoint >= _CLOUD and not cloud.shared and _adds_a_meeting(cloud, commodity.side):
            added += MEETING
    return int(added)


@inlined
def _meetings_at(state: State, switch: Any) -> int:
    disjoint = state.search[0].disjoint
    return int(_meetings(switch) * (disjoint >= _NODE) + _meetings(state.clouds[switch.cloud]) * (disjoint >= _CLOUD))


@inlined
def book_copy(state: State, number: int, sign: int) -> None:
    """Enter a copy at its switch, or with a sign of -1 take it away. `misplaced` has the rule about its twin."""
    search, copy = state.search[0], state.copies[number]
    switch = state.switches[copy.at]
    cloud = state.clouds[switch.cloud]
    search.conflicts -= _meetings_at(state, switch)
    switch.occupant = number if sign > 0 else NONE
    cloud.shared += sign * copy.confined
    if copy.side == NO_SIDE:
        switch.shared += sign
    else:
        switch.uses[copy.side] += sign
        cloud.uses[copy.side] += sign
    search.conflicts += _meetings_at(state, switch)
    search.bias += sign * switch.bias
    search.cost += sign * state.costs[number, copy.at]


@inlined
def misplaced(state: State, number: int) -> int:
    """The conflicts of a copy that is in its twin's cloud and should not be, or the reverse."""
    copy = state.copies[number]
    if copy.twin == NONE:
        return 0
    together = state.switches[copy.at].cloud == state.switches[state.copies[copy.twin].at].cloud
    return int(2 * MEETING * (copy.avail == (_OTHER_CLOUD if together else _SAME_CLOUD)))


@inlined
def book_steps(state: State, number: int, first: int, last: int, sign: int) -> None:
    search, commodity = state.search[0], state.commodities[number]
    side, target = commodity.side, state.copies[commodity.target].at
    for index in range(first, last):
        step = state.steps[number, commodity.flow, index]
        arc = state.arcs[step.arc]
        edge, switch = state.edges[arc.edge], state.switches[arc.head]
        search.conflicts -= overload(edge.free, search.grain) + MEETING * min(edge.uses[0], edge.uses[1])
        edge.free -= sign * step.amount
        if side != NO_SIDE:
            edge.uses[side] += sign
        search.conflicts += overload(edge.free, search.grain) + MEETING * min(edge.uses[0], edge.uses[1])
        # A path's ends are booked with their copies.
        if commodity.protected and arc.head != target:
            search.conflicts -= _meetings_at(state, switch)
            switch.uses[side] += sign
            state.clouds[switch.cloud].uses[side] += sign
            search.conflicts += _meetings_at(state, switch)
    search.work += 2 * (last - first)


@called
def book_flow(state: State, number: int, sign: int, booked_steps: int) -> None:
    """Enter a commodity's flow, of which so many steps are entered already, or with a sign of -1 take it away."""
    search, commodity = state.search[0], state.commodities[number]
    flow = state.flows[number, commodity.flow]
    book_steps(state, number, booked_steps, flow.length, sign)
    search.cost += sign * flow.cost
    search.conflicts += sign * flow.flaws
    commodity.is_booked = sign > 0
    if commodity.mate != NONE:
        mark_mate(state, number)
        for index in range(flow.length):
            arc = state.arcs[state.steps[number, commodity.flow, index].arc]
            if state.edges[arc.edge].taken == search.stamp or state.switches[arc.head].taken == search.stamp:
                search.conflicts += sign * MEETING
    search.work += 4


@inlined
def mark_mate(state: State, number: int) -> None:
    """Take a new stamp, and put it on the edges and inner switches that a commodity's mate keeps it from."""
    search, commodity = state.search[0], state.commodities[number]
    search.stamp += 1
    if commodity.mate != NONE and state.commodities[commodity.mate].is_booked:
        mate = state.commodities[commodity.mate]
        length = state.flows[commodity.mate, mate.flow].length
        for index in range(length):
            arc = state.arcs[state.steps[commodity.mate, mate.flow, index].arc]
            state.edges[arc.edge].taken = search.stamp
            if index < length - 1:
                state.switches[arc.head].taken = search.stamp
