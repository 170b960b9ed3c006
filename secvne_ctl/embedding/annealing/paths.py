"""Routes one commodity at the least cost, where a conflict has its price."""

import math
from typing import Any

import numpy as np

from secvne_ctl.embedding.annealing.jit import called, inlined
from secvne_ctl.embedding.annealing.state import NONE, State
from secvne_ctl.embedding.annealing.usage import MEETING, added_by_step, book_flow, book_steps, mark_mate

_MOST_PATHS = 8
_NO_PATH = 4 * MEETING


@inlined
def _push(state: State, key: float, switch: int) -> None:
    heap, search = state.heap, state.search[0]
    search.queued += 1
    here = search.queued
    while here > 1 and heap[here // 2].key > key:
        heap[here].key, heap[here].switch = heap[here // 2].key, heap[here // 2].switch
        here //= 2
    heap[here].key, heap[here].switch = key, switch
    search.work += 3


@inlined
def _pop(state: State) -> int:
    heap, search = state.heap, state.search[0]
    first, key, switch = heap[1].switch, heap[search.queued].key, heap[search.queued].switch
    search.queued -= 1
    here = 1
    while 2 * here <= search.queued:
        child = 2 * here
        if child < search.queued and heap[child + 1].key < heap[child].key:
            child += 1
        if heap[child].key >= key:
            break
        heap[here].key, heap[here].switch = heap[child].key, heap[child].switch
        here = child
    heap[here].key, heap[here].switch = key, switch
    return int(first)


@called
def _fill(state: State, table: int, slot: int, origin: int) -> None:
    """Dijkstra's algorithm."""
    search, distances = state.search[0], state.distances
    for switch in range(len(state.switches)):
        distances[table, slot, switch] = math.inf
    state.origins[table, slot], distances[table, slot, origin], search.queued = origin, 0, 0
    _push(state, 0.0, origin)
    while search.queued:
        so_far, here = state.heap[1].key, _pop(state)
        if so_far == distances[table, slot, here]:
            for number in range(state.switches[here].first, state.switches[here].last):
                arc = state.arcs[number]
                further = so_far + state.weights[table, arc.edge]
                if further < distances[table, slot, arc.head]:
                    distances[table, slot, arc.head] = further
                    _push(state, further, arc.head)
    search.work += len(state.arcs)


@inlined
def _slot(state: State, table: int, origin: int) -> int:
    """Where the distances from a switch are."""
    slots = state.origins.shape[1]
    slot = origin if origin < slots else origin % slots
    if state.origins[table, slot] != origin:
        _fill(state, table, slot, origin)
    return int(slot)


@inlined
def estimate(state: State, commodity: Any) -> tuple[float, int]:
    """The least that a commodity costs between its ends, and its flaws if no path will do."""
    near, far = state.copies[commodity.source].at, state.copies[commodity.target].at
    if far >= state.origins.shape[1] or state.origins[commodity.costs, far] != far:
        near, far = (far, near) if state.copies[commodity.target].is_moving else (near, far)
    cost = commodity.scale * state.distances[commodity.costs, _slot(state, commodity.costs, far), near]
    if cost == math.inf:
        return 0.0, _NO_PATH
    if commodity.delays != NONE:
        delay = state.distances[commodity.delays, _slot(state, commodity.delays, far), near]
        if delay > commodity.max_delay:
            return cost, MEETING + int((_NO_PATH - MEETING) * (1 - commodity.max_delay / delay))
    return cost, 0


@called
def _search(state: State, number: int, amount: float, least: float, most: float, shunned: int) -> bool:
    """A* for a path that costs `most` at most, and that is no conflict where it has room for `least` of the amount.

    It keeps only the cheapest way to each switch from which the target is still in time. So it finds a path that is
    fast enough if there is one, though perhaps not the cheapest.
    """
    search, commodity, switches = state.search[0], state.commodities[number], state.switches
    source, target = state.copies[commodity.source].at, state.copies[commodity.target].at
    slot = _slot(state, commodity.costs, target)
    is_timed = commodity.delays != NONE
    delay_slot = _slot(state, commodity.delays, target) if is_timed else 0
    scale = commodity.scale * (amount / commodity.bw if amount < commodity.bw else 1)
    mark_mate(state, number)
    switches[source].cost, switches[source].delay, search.queued = 0, 0, 0
    _push(state, 0.0, source)
    while search.queued:
        at = _pop(state)
        here = switches[at]
        if at == target:
            return True
        if here.settled == search.stamp:
            continue
        here.settled = search.stamp
        search.work += 3 + here.last - here.first
        for index in range(here.first, here.last):
            arc = state.arcs[index]
            edge, there = state.edges[arc.edge], switches[arc.head]
            cost = here.cost + amount * edge.unit + search.hop
            to_go = scale * state.distances[commodity.costs, slot, arc.head]
            if not cost + to_go <= most or there.settled == search.stamp:
                continue
            if not state.allowed[commodity.allowed, arc.edge] or arc.edge == shunned:
                continue
            delay = here.delay + edge.delay
            if is_timed and delay + state.distances[commodity.delays, delay_slot, arc.head] > commodity.max_delay:
                continue
            cost += search.price * added_by_step(state, commodity, edge, there, least, arc.head == target)
            if cost + to_go <= most and (there.seen != search.stamp or cost < there.cost):
                there.seen, there.cost, there.delay, there.via = search.stamp, cost, delay, index
                most = cost if arc.head == target else most
                # Of equals, the nearer to the target comes first.
                _push(state, cost + to_go * (1 + 1e-9), arc.head)
    return False


@called
def route(state: State, number: int, share: float, most: float, shunned: int) -> None:
    """Give a commodity a new flow, and book it. It gets flaws if no path costs `most` or less.

    Split flow takes one path after another, each with room for this `share` of what is left to send.
    """
    search, commodity = state.search[0], state.commodities[number]
    flow = state.flows[number, commodity.flow]
    source, target = state.copies[commodity.source].at, state.copies[commodity.target].at
    least_cost, flow.flaws = estimate(state, commodity)
    flow.length, flow.cost, left = 0, 0, commodity.bw
    for paths in range(1, _MOST_PATHS + 1 if search.is_routing and not flow.flaws else 0):
        may_split = commodity.split and share < 1 and paths < _MOST_PATHS
        least = np.ceil(share * left) if may_split else left
        first, last, room = flow.length, flow.length, left
        is_found = _search(state, number, left, least, math.inf if paths > 1 else most, shunned)
        at = target
        while is_found and at != source:
            arc = state.arcs[state.switches[at].via]
            at, last, room = arc.tail, last + 1, min(room, state.edges[arc.edge].free)
        if not is_found or last > state.steps.shape[2]:
            flow.flaws = _NO_PATH
            break
        amount, at = room if may_split and room > 0 else left, target
        for index in range(last - 1, first - 1, -1):
            step = state.steps[number, commodity.flow, index]
            step.arc, step.amount = state.switches[at].via, amount
            at = state.arcs[step.arc].tail
            flow.cost += amount * state.edges[state.arcs[step.arc].edge].unit + search.hop
        book_steps(state, number, first, last, 1)
        flow.length, left = last, left - amount
        if not left:
            break
    if not flow.length or flow.flaws:
        flow.cost = least_cost
    book_flow(state, number, 1, flow.length)
