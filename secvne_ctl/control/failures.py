"""What the switches report, and what follows from it for the networks."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from rpds import HashTrieMap

from secvne_ctl.control import detection, guards, healing, networks, rollout
from secvne_ctl.control.effects import Install
from secvne_ctl.control.events import Answered, Connected, Disconnected, Event, FailoverFound, PortChanged, Stalled
from secvne_ctl.control.health import Signal
from secvne_ctl.control.journal import Note
from secvne_ctl.control.state import Draft
from secvne_ctl.model import Outage, called


def connected(state: Draft, event: Connected) -> None:
    switch = replace(
        state.switch(event.switch),
        connected=True,
        is_read=False,
        is_stalled=False,
        signals=HashTrieMap(event.signals),
        answers=HashTrieMap(),
    )
    state.switches = state.switches.insert(event.switch, switch)
    state.emit(Install(event.switch, switch.goals, is_all=True))
    state.note(Note(state.users.get(event.switch, ())))
    with _observing(state):
        detection.connect(state, event.switch)


def disconnected(state: Draft, event: Disconnected) -> None:
    switch = replace(state.switch(event.switch), connected=False, last_number=state.allocator.last_network)
    state.switches = state.switches.insert(event.switch, switch)
    state.note(Note(state.users.get(event.switch, ())))
    with _observing(state):
        detection.disconnect(state, event.switch)


def stalled(state: Draft, event: Stalled) -> None:
    switch = replace(state.switch(event.switch), is_stalled=not event.is_over)
    state.switches = state.switches.insert(event.switch, switch)


def port_changed(state: Draft, event: PortChanged) -> None:
    switch = state.switch(event.switch)
    signals = (
        switch.signals.insert(event.number, event.signal) if event.signal else switch.signals.discard(event.number)
    )
    state.switches = state.switches.insert(event.switch, replace(switch, signals=signals))
    if key := state.substrate.links_at.get(event.switch, {}).get(event.number):
        with _observing(state):
            detection.report(state, event.switch, key, event.signal or Signal.NO_CARRIER)


def detected(state: Draft, event: Event) -> None:
    with _observing(state):
        detection.handle(state, event)


def rewire(state: Draft) -> None:
    with _observing(state):
        detection.rewire(state)


def answered(state: Draft, event: Answered) -> None:
    state.switches = state.switches.insert(event.switch, replace(state.switch(event.switch), is_read=True))
    names = []
    for uid, answer in event.answers.items():
        if name := rollout.record_answer(state, event.switch, uid, answer):
            names.append(name)
            networks.move_on(state, name)
            rollout.end_waits(state, uid)
    state.note(Note(names))


def failover_found(state: Draft, event: FailoverFound) -> None:
    network = state.networks.get(event.name)
    for found in network.watched if network else ():
        if network and found.ids.network == event.number and guards.failover_is_later(found, event.failovers):
            network = network.failed_over(event.serving, state.now.date, "as found in the switches after a restart")
            networks.put(
                state, network.replacing(event.number, found.but(serving=event.serving, failovers=event.failovers))
            )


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
    is_blind = len(now.away) == len(state.substrate.nodes)
    for resource in sorted(changed, key=called):
        if resource not in before.down:
            state.log(now.down[resource], logging.WARNING)
        elif resource not in now.down and not is_blind:
            state.log(f"{called(resource)} is up")
    state.note(Note(hit := state.users_of(changed | (now.recovering ^ before.recovering))))
    networks.review(state, hit)
    if len(before.away) == len(state.substrate.nodes):
        networks.review_later(state, state.oldest_first(state.damaged))
    healing.let_settle(state)
