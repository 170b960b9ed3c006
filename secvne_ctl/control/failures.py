"""What the switches report, and what follows from it for the networks."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from rpds import HashTrieMap

from secvne_ctl.control import detection, guards, healing, missing_rules, networks, rollout, tunnels
from secvne_ctl.control.effects import SetTimer
from secvne_ctl.control.events import (
    Answer,
    Answered,
    Connected,
    Disconnected,
    Event,
    FailoverFound,
    PortChanged,
    Stalled,
    SwitchoverFound,
)
from secvne_ctl.control.health import GRACE_SECONDS, STALL_SECONDS
from secvne_ctl.control.journal import Note
from secvne_ctl.control.network import EventKind, Network
from secvne_ctl.control.state import Draft
from secvne_ctl.model import Outage, called, hop

_FOUND = "as found in the switches after a restart"


def connected(state: Draft, event: Connected) -> None:
    stalled(state, Stalled(event.switch, is_over=True))
    switch = replace(
        state.switch(event.switch),
        connected=True,
        is_read=False,
        ports=HashTrieMap({port.number: port for port in event.ports}),
        answers=HashTrieMap(),
    )
    state.switches = state.switches.insert(event.switch, switch)
    _expect(state, event.switch, None)
    state.newly_connected.add(event.switch)
    tunnels.update(state, state.substrate.links_at.get(event.switch, {}).values())
    state.note(Note(state.users.get(event.switch, ())))
    for name in state.outage.away - {event.switch} if state.is_blind else ():
        _expect(state, name, GRACE_SECONDS)
    with _observing(state):
        detection.connect(state, event.switch)


def disconnected(state: Draft, event: Disconnected) -> None:
    switch = replace(state.switch(event.switch), connected=False, last_number=state.allocator.last_network)
    state.switches = state.switches.insert(event.switch, switch)
    state.note(Note(state.users.get(event.switch, ())))
    with _observing(state):
        detection.disconnect(state, event.switch)
    if not state.is_blind:
        _expect(state, event.switch, STALL_SECONDS)
        return
    # It is more likely the controller that is cut off, or the whole substrate that starts afresh.
    for name in state.substrate.nodes:
        _expect(state, name, None)
        stalled(state, Stalled(name, is_over=True))
    networks.review_later(state, (name for name, network in state.networks.items() if network.presence.seen))


def stalled(state: Draft, event: Stalled) -> None:
    if (switch := state.switch(event.switch)).is_stalled is not event.is_over:
        return
    state.switches = state.switches.insert(event.switch, replace(switch, is_stalled=not event.is_over))
    if switch.connected:
        news = "answers again" if event.is_over else f"has not answered for {STALL_SECONDS:.0f} s"
        state.log(f"switch {event.switch} {news}", logging.WARNING)
    networks.review_later(state, state.users_of([event.switch]))
    networks.retry_healing(state)


def _expect(state: Draft, name: str, seconds: float | None) -> None:
    """Take a switch for stalled unless it connects within so many seconds. None calls that off."""
    state.emit(SetTimer(Stalled(name), seconds and state.now.seconds + seconds, Stalled(name)))


def port_changed(state: Draft, event: PortChanged) -> None:
    switch = state.switch(event.switch)
    ports = switch.ports.insert(event.number, event.port) if event.port else switch.ports.discard(event.number)
    state.switches = state.switches.insert(event.switch, replace(switch, ports=ports))
    if key := state.substrate.links_at.get(event.switch, {}).get(event.number):
        with _observing(state):
            detection.report(state, event.switch, key, before=switch.link_port(event.number))
        tunnels.update(state, [key])


def detected(state: Draft, event: Event) -> None:
    with _observing(state):
        detection.handle(state, event)


def rewire(state: Draft) -> None:
    with _observing(state):
        detection.rewire(state)


def answered(state: Draft, event: Answered) -> None:
    if not state.switch(event.switch).is_read:
        state.switches = state.switches.insert(event.switch, replace(state.switch(event.switch), is_read=True))
        with _observing(state):
            detection.note_reading(state, event.switch)
    names = []
    for uid, answer in event.answers.items():
        before = state.switch(event.switch).answers.get(uid, Answer(0))
        if name := rollout.record_answer(state, event.switch, uid, answer):
            names.append(name)
            if (network := state.networks.get(name)) and network.uid == uid:
                _heed(state, network, event.switch, before, answer)
            rollout.end_waits(state, uid)
    state.note(Note(names))


def _heed(state: Draft, network: Network, switch: str, before: Answer, answer: Answer) -> None:
    """Most answers only confirm what was expected, and need no reaction."""
    name, now = network.name, state.now.seconds
    if answer.refusal:
        refused_by = {other: until for other, until in network.refused_by.items() if until > now}
        networks.amend(state, replace(network, refused_by=refused_by | {switch: now + missing_rules.SHUN_SECONDS}))
    is_awaited = network.repairs or not network.is_installed
    tells_of_hosts = not before.sequence and (network.attached or network.presence.seen)
    # A link that is down has been dealt with, whether it is open or closed.
    was, now_is = ((each.refusal, each.ports, each.down, each.spares) for each in (before, answer))
    has_changed = was != now_is or any(
        hop(switch, neighbour) not in state.outage.down for neighbour in before.closed ^ answer.closed
    )
    is_repeat = answer.refusal and answer == before
    if networks.advance(state, name) or (
        not is_repeat and (is_awaited or tells_of_hosts or has_changed or answer.refusal)
    ):
        networks.react(state, name)


def failover_found(state: Draft, event: FailoverFound) -> None:
    network = state.networks.get(event.name)
    for found in network.watched if network else ():
        if network and found.ids.network == event.number and guards.failover_is_later(found, event.failovers):
            network = network.failed_over(event.serving, state.now.date, _FOUND)
            networks.put(
                state, network.replacing(event.number, found.but(serving=event.serving, failovers=event.failovers))
            )


def switchover_found(state: Draft, event: SwitchoverFound) -> None:
    network = state.networks.get(event.name)
    found = next((each for each in network.watched if each.ids.network == event.number), None) if network else None
    if not network or not found or event.count < found.switchovers_of(event.link):
        return
    if event.count > found.switchovers_of(event.link):
        network = network.replacing(event.number, found.switched_over({event.link: event.count}))
        detail = f"link {found.request.links[event.link]} takes its {'detour' if event.count % 2 else 'working path'}"
        network = network.noting(state.now.date, EventKind.DETOURED, f"{detail}: {_FOUND}")
    if event.is_latched:
        numbers = {each.ids.network for each in network.watched}
        latches = {
            latch for latch in network.latches if latch[0] in numbers and latch[:2] != (event.number, event.link)
        }
        network = replace(network, latches=frozenset({*latches, (event.number, event.link, event.count)}))
    networks.put(state, network)


@contextmanager
def _observing(state: Draft) -> Iterator[None]:
    """Wraps whatever may change the verdict on health."""
    before = state.outage
    yield
    if state.outage != before:
        _observe(state, before)
    for uid in sorted(state.waits):
        rollout.end_waits(state, uid)


def _observe(state: Draft, before: Outage) -> None:
    """React to a new verdict. This costs what it touches, however many other networks there are."""
    now = state.outage
    changed = {each for each in (*now.down, *before.down) if now.down.get(each) != before.down.get(each)}
    for resource in sorted(changed, key=called):
        if resource not in before.down or resource in state.health.wiring.faults:
            state.log(now.down[resource], logging.WARNING)
        elif resource not in now.down and not state.is_blind:
            state.log(f"{called(resource)} is up")
    lossy = {key for key in (*now.degraded, *before.degraded) if now.degraded.get(key) != before.degraded.get(key)}
    for key in sorted(lossy):
        if key not in before.degraded or key in now.narrow:
            state.log(now.degraded[key], logging.WARNING)
        elif key not in now.degraded and key not in now.down and not state.is_blind:
            state.log(f"{called(key)} no longer loses frames")
    state.note(Note(hit := state.users_of(changed | lossy | (now.recovering ^ before.recovering))))
    networks.review(state, hit)
    if len(before.away) == len(state.substrate.nodes):
        networks.review_later(state, state.oldest_first(state.damaged))
    healing.let_settle(state)
