"""The inner loop: propose a move, and keep it or undo it."""

import math
from collections.abc import Callable
from random import random, seed

from secvne_ctl.embedding.annealing.jit import called, inlined
from secvne_ctl.embedding.annealing.paths import estimate, route
from secvne_ctl.embedding.annealing.state import BEST, NONE, State
from secvne_ctl.embedding.annealing.usage import book_copy, book_flow, misplaced

# The shares of moves of each kind.
_REROUTE = 0.04
_TO_THE_TWIN = 0.03
_ANYWHERE = 0.4
_ONE_STEP = 0.6
"""Of the walks from a neighbour's switch, so many end after each step."""
_PUSH_ASIDE = 0.3

_FALL, _RISE = 0.9, 1.05
"""Of the price of a conflict, after a stage that met a valid state and after one that did not."""
_MOST_RISE = 1e9


@inlined
def _any_of(first: int, last: int) -> int:
    return first + int(random() * (last - first))


@inlined
def _energy(state: State) -> float:
    search = state.search[0]
    return float(search.cost + search.bias + search.price * search.conflicts)


@inlined
def _cost_at(state: State, copy: int, switch: int) -> float:
    return float(state.costs[copy, switch] + state.switches[switch].bias)


@inlined
def _share() -> float:
    """For `route`: half of the moves split no flow."""
    return 1.0 if random() < 0.5 else random() ** 2


@inlined
def _destination(state: State, number: int) -> int:
    """Mostly a switch near one of the copy's neighbours. Otherwise its twin's, or any, the cheaper the likelier."""
    copy, throw = state.copies[number], random()
    if throw < _TO_THE_TWIN and copy.twin != NONE:
        return int(state.copies[copy.twin].at)
    if throw < _ANYWHERE or copy.first == copy.last:
        return int(state.ranked[number, int(random() ** 2 * copy.options)])
    commodity = state.commodities[state.incident[_any_of(copy.first, copy.last)]]
    at = state.copies[commodity.source + commodity.target - number].at
    while state.switches[at].first < state.switches[at].last:
        at = state.arcs[_any_of(state.switches[at].first, state.switches[at].last)].head
        if random() < _ONE_STEP:
            break
    return int(at)


@inlined
def _misplaced(state: State, one: int, other: int) -> int:
    return misplaced(state, one) + (0 if other in (NONE, state.copies[one].twin) else misplaced(state, other))


@inlined
def _list_commodities(state: State, number: int, count: int) -> int:
    copy, stamp = state.copies[number], state.search[0].stamp
    for index in range(copy.first, copy.last):
        commodity = state.commodities[state.incident[index]]
        if commodity.listed != stamp:
            commodity.listed, state.ripped[count] = stamp, state.incident[index]
            count += 1
    return count


@inlined
def _put(state: State, one: int, there: int, other: int, elsewhere: int, is_moving: bool) -> None:
    state.copies[one].at, state.copies[one].is_moving = there, is_moving
    if other != NONE:
        state.copies[other].at, state.copies[other].is_moving = elsewhere, is_moving


@called
def _rebook(state: State, one: int, there: int, other: int, elsewhere: int) -> None:
    state.search[0].conflicts -= _misplaced(state, one, other)
    book_copy(state, one, -1)
    if other != NONE:
        book_copy(state, other, -1)
    _put(state, one, there, other, elsewhere, False)
    book_copy(state, one, 1)
    if other != NONE:
        book_copy(state, other, 1)
    state.search[0].conflicts += _misplaced(state, one, other)


@inlined
def _move(state: State, slack: float) -> None:
    """Take a copy to another switch, if that raises the energy by no more than the slack.

    A copy that is there already takes its place, or a free switch nearby.
    """
    search, one = state.search[0], state.movable[_any_of(0, len(state.movable))]
    here, there = state.copies[one].at, _destination(state, one)
    search.work += 8
    if here == there or state.costs[one, there] == math.inf:
        return
    other, elsewhere = state.switches[there].occupant, here
    rise = _cost_at(state, one, there) - _cost_at(state, one, here)
    if other != NONE:
        if random() < _PUSH_ASIDE:
            near = _destination(state, other)
            elsewhere = near if state.switches[near].occupant == NONE else here
        rise += _cost_at(state, other, elsewhere) - _cost_at(state, other, there)
        if rise == math.inf:
            return

    # Most moves are ruled out by shortest distances alone.
    search.stamp += 1
    count = _list_commodities(state, one, 0)
    count = count if other == NONE else _list_commodities(state, other, count)
    search.work += 2 * count
    _put(state, one, there, other, elsewhere, True)
    to_come, flaws = 0.0, _misplaced(state, one, other)
    for index in range(count):
        number = state.ripped[index]
        commodity = state.commodities[number]
        cost, its_flaws = estimate(state, commodity)
        commodity.least = cost + search.price * its_flaws
        to_come += commodity.least
        rise -= state.flows[number, commodity.flow].cost
    _put(state, one, here, other, there, False)
    if rise + to_come + search.price * (flaws - search.conflicts) <= slack:
        _try(state, one, there, other, elsewhere, count, to_come, _energy(state) + slack)


@called
def _try(
    state: State, one: int, there: int, other: int, elsewhere: int, count: int, to_come: float, limit: float
) -> None:
    """Make the move, and route its commodities anew. Undo it as soon as the energy must end above the limit."""
    here, share, routed = state.copies[one].at, _share(), 0
    state.search[0].work += 20
    for index in range(count):
        book_flow(state, state.ripped[index], -1, 0)
    _rebook(state, one, there, other, elsewhere)
    while routed < count and _energy(state) + to_come <= limit:
        pick = _any_of(routed, count)
        number = state.ripped[pick]
        state.ripped[pick], state.ripped[routed] = state.ripped[routed], number
        to_come -= state.commodities[number].least
        state.commodities[number].flow ^= 1
        route(state, number, share, limit - to_come - _energy(state), NONE)
        routed += 1
    if routed < count or _energy(state) > limit:
        for index in range(routed):
            book_flow(state, state.ripped[index], -1, 0)
            state.commodities[state.ripped[index]].flow ^= 1
        _rebook(state, one, here, other, there)
        for index in range(count):
            book_flow(state, state.ripped[index], 1, 0)


@called
def _reroute(state: State, slack: float) -> None:
    """Route a commodity anew, sometimes around one of its edges: the way out of a conflict may begin with that."""
    number = state.incident[_any_of(0, len(state.incident))]
    commodity = state.commodities[number]
    length, limit, shunned = state.flows[number, commodity.flow].length, _energy(state) + slack, NONE
    if length and random() < 0.5:
        shunned = state.arcs[state.steps[number, commodity.flow, _any_of(0, length)].arc].edge
    book_flow(state, number, -1, 0)
    commodity.flow ^= 1
    route(state, number, _share(), limit - _energy(state), shunned)
    if _energy(state) > limit:
        book_flow(state, number, -1, 0)
        commodity.flow ^= 1
        book_flow(state, number, 1, 0)


@inlined
def _is_best(state: State) -> bool:
    """The bias decides only between equal costs."""
    search = state.search[0]
    if search.conflicts or search.cost > search.best * (1 + 1e-9):
        return False
    return bool(search.cost < search.best * (1 - 1e-9) or search.bias < search.best_bias * (1 - 1e-9))


@called
def _keep(state: State) -> None:
    search = state.search[0]
    search.best, search.best_bias = search.cost, search.bias
    for number in range(len(state.copies)):
        state.copies[number].best = state.copies[number].at
    for number in range(len(state.commodities) if search.is_routing else 0):
        now = state.commodities[number].flow
        state.flows[number, BEST].length = state.flows[number, now].length
        for index in range(state.flows[number, now].length):
            best, step = state.steps[number, BEST, index], state.steps[number, now, index]
            best.arc, best.amount = step.arc, step.amount
    search.work += len(state.copies)


@called
def _start(state: State, until: int) -> None:
    """Book the copies where they are, and route all commodities. Out of work, it goes on with the next call."""
    search = state.search[0]
    if not search.placed:
        for number in range(len(state.copies)):
            book_copy(state, number, 1)
            search.conflicts += misplaced(state, number) * (state.copies[number].side == 0)
        for number in range(len(state.commodities)):
            if state.commodities[number].held:
                book_flow(state, number, 1, 0)
    # Commodities with one target follow each other, since they need the same distances.
    while search.placed < len(state.copies) and search.work < until:
        for index in range(state.copies[search.placed].first, state.copies[search.placed].last):
            if state.commodities[state.incident[index]].target == search.placed:
                route(state, state.incident[index], 1.0, math.inf, NONE)
        search.placed += 1
    if search.placed == len(state.copies) and _is_best(state):
        _keep(state)


@called
def anneal(state: State, dice: int, work: int, hot: float, cold: float, low: float, high: float) -> None:
    """For so much work, the temperature falls from `hot` to `cold`, and the least price rises from `low` to `high`.

    After a restart, the work goes into the first solution instead, until there is one.
    """
    search = state.search[0]
    if search.placed < len(state.copies):
        search.price = low
        _start(state, search.work + work)
        return
    seed(dice)
    first = search.work
    stage = max(200, min(work // 100, 200 * len(state.copies)))
    while search.work < first + work:
        progress, until, was_valid = (search.work - first) / work, search.work + stage, False
        temperature = hot * (cold / hot) ** progress
        search.price = max(search.price, low * (high / low) ** progress)
        while search.work < until:
            slack = -temperature * math.log(1 - random())
            if search.is_routing and len(state.incident) and random() < _REROUTE:
                _reroute(state, slack)
            else:
                _move(state, slack)
            was_valid = was_valid or not search.conflicts
            if _is_best(state):
                _keep(state)
        search.price = min(search.price * (_FALL if was_valid else _RISE), _MOST_RISE * high)


def entry_point(version: str) -> Callable[..., None]:
    """`anneal`, for Numba to cache. It would miss a change in another file, but not one in this closure."""

    def entry(state: State, dice: int, work: int, hot: float, cold: float, low: float, high: float) -> None:
        _ = version
        anneal(state, dice, work, hot, cold, low, high)

    return entry
