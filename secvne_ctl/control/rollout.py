"""What each switch should hold, what it has confirmed, and when a network's old numbers are free again."""

import logging
from collections.abc import Iterator
from dataclasses import replace

from secvne_ctl.control import conditions, guards
from secvne_ctl.control.effects import Goal, SetTimer
from secvne_ctl.control.events import Answer, WaitOver
from secvne_ctl.control.health import Health
from secvne_ctl.control.network import Network
from secvne_ctl.control.state import Continuation, Draft, Wait
from secvne_ctl.dataplane import Deployment, Identifiers

CONFIRM_SECONDS = 5.0
"""How long a caller waits for the switches."""


def roll_out(state: Draft, old: Network | None, new: Network | None) -> None:
    """Give a new goal to each switch whose rules change, and retire the numbers that the network gives up."""
    network = new or old
    assert network
    for name in sorted((old.switches if old else set()) | (new.switches if new else set())):
        here = tuple(each for each in new.deployments if name in each.switches) if new else ()
        links = {to: state.substrate.port(name, to) for each in here for to in each.neighbours[name]}
        goal = state.switch(name).goals.get(network.uid)
        if not goal or links != goal.links or not _same_rules(goal.deployments, here, name):
            set_goal(state, name, network.uid, Goal(0, network.name, here, links))
    for ids in given_up(old, new):
        retire(state, network.uid, ids)


def _same_rules(these: tuple[Deployment, ...], those: tuple[Deployment, ...], switch: str) -> bool:
    return len(these) == len(those) and all(
        a.has_fixed_rules_of(b)
        and ((a.failovers, a.admits, a.switchovers) == (b.failovers, b.admits, b.switchovers) or not a.node_at(switch))
        for a, b in zip(these, those, strict=True)
    )


def set_goal(state: Draft, name: str, uid: str, goal: Goal) -> None:
    switch = state.switch(name)
    earlier = switch.goals.get(uid)
    is_moot = (
        earlier is not None
        and not goal.deployments
        and uid not in switch.dropping
        and all(guards.switch_never_had(switch, each.ids.network) for each in earlier.deployments)
    )
    state.sequence += 1
    goal = replace(goal, sequence=state.sequence)
    goals = switch.goals.remove(uid) if is_moot else switch.goals.insert(uid, goal)
    holds = switch.holds.discard(uid) if is_moot else switch.holds
    state.switches = state.switches.insert(name, replace(switch, goals=goals, holds=holds))
    if switch.connected:
        state.installs.setdefault(name, {})[uid] = goal


def given_up(old: Network | None, new: Network | None) -> Iterator[Identifiers]:
    kept = {each.ids.network: each.ids for each in new.deployments} if new else {}
    for ids in (each.ids for each in old.deployments) if old else ():
        if ids.network not in kept:
            yield ids
        elif ids is not kept[ids.network] and (unused := ids.without(kept[ids.network])).labels:
            yield unused


def label_ends(ids: Identifiers) -> list[str]:
    return sorted({switch for key, _ in ids.all_labels for switch in key})


def retire(state: Draft, uid: str, ids: Identifiers) -> None:
    """Free numbers as soon as no switch can be forwarding by them."""
    holders = 0
    for name in label_ends(ids):
        switch = state.switch(name)
        if conditions.rule_problem(state, name, uid) and not guards.switch_never_had(switch, ids.network):
            dropping = switch.dropping.insert(uid, (*switch.dropping.get(uid, ()), ids))
            state.switches = state.switches.insert(name, replace(switch, dropping=dropping))
            holders += 1
    _set_holders(state, ids, holders)


def _set_holders(state: Draft, ids: Identifiers, holders: int) -> None:
    if holders:
        state.retired = state.retired.insert(ids, holders)
    else:
        state.retired = state.retired.discard(ids)
        state.edit_allocator().release(ids)


def record_answer(state: Draft, name: str, uid: str, answer: Answer) -> str | None:
    """Returns the name of the network that the answer is about, if the switch has a goal for it."""
    switch = state.switch(name)
    if not (goal := switch.goals.get(uid)):
        return None
    if answer.refusal and answer.refusal != getattr(switch.answers.get(uid), "refusal", None):
        state.log(f"network {goal.name}: {answer.refusal}", logging.ERROR)
    goals, answers, dropping = switch.goals, switch.answers.insert(uid, answer), switch.dropping
    holds = switch.holds if answer.holds is None else switch.holds.insert(uid, answer.holds)
    if guards.answer_is_for_the_latest_goal(goal, answer) and not answer.refusal:
        for ids in dropping.get(uid, ()):
            _set_holders(state, ids, state.retired[ids] - 1)
        dropping = dropping.discard(uid)
        if not goal.deployments:
            goals, answers, holds = goals.remove(uid), answers.remove(uid), holds.discard(uid)
    switch = replace(switch, goals=goals, answers=answers, holds=holds, dropping=dropping)
    state.switches = state.switches.insert(name, switch)
    return goal.name


def assume_held(state: Draft, network: Network) -> None:
    """Take the switches to hold the rules that carry a stored network's traffic, until they say otherwise.

    Those that its paths only cross are given no such credit while a repair waits.
    """
    for name in network.current.embedding.hosted if network.repairs else network.current.switches:
        holds = state.switch(name).holds.insert(network.uid, (network.current,))
        state.switches = state.switches.insert(name, replace(state.switch(name), holds=holds))


def after_switches(state: Draft, network: Network, then: Continuation) -> None:
    """Go on once the connected switches have answered for the network's last change, or have had their time."""
    state.sequence += 1
    wait = Wait(state.sequence, network.name, frozenset(network.switches), then)
    state.waits = state.waits.insert(network.uid, (*state.waits.get(network.uid, ()), wait))
    state.emit(SetTimer(over := WaitOver(network.uid, wait.number), state.now.seconds + CONFIRM_SECONDS, over))
    end_waits(state, network.uid)


def end_waits(state: Draft, uid: str, timed_out: int | None = None) -> None:
    for wait in state.waits.get(uid, ()):
        network = state.networks.get(wait.name)
        switches = wait.switches | (network.switches if network else set())
        up = (name for name in switches if conditions.switch_health(state, name) is Health.UP)
        if wait.number == timed_out or all(conditions.has_answered(state, name, uid) for name in up):
            rest = tuple(other for other in state.waits[uid] if other is not wait)
            state.waits = state.waits.insert(uid, rest) if rest else state.waits.remove(uid)
            state.emit(SetTimer(over := WaitOver(uid, wait.number), None, over))
            wait.then(state)


def wait_over(state: Draft, event: WaitOver) -> None:
    end_waits(state, event.uid, timed_out=event.number)
