"""What the switches report, and what follows from it: the verdict on health, probes, and failovers."""

import logging
from dataclasses import replace

from rpds import HashTrieMap

from secvne_ctl.control import conditions, guards, healing, networks, rollout
from secvne_ctl.control.effects import Install, Probe, SetTimer
from secvne_ctl.control.events import Answered, Connected, Disconnected, FailoverFound, HealthDue, PortChanged, Probed
from secvne_ctl.control.health import Signal
from secvne_ctl.control.journal import Note
from secvne_ctl.control.state import Draft
from secvne_ctl.model import Outage, called

RECHECK_SECONDS = 0.03
"""Between probes, while a link is suspect or a switch does not answer."""


def connected(state: Draft, event: Connected) -> None:
    switch = replace(
        state.switch(event.switch),
        connected=True,
        is_read=False,
        signals=HashTrieMap(event.signals),
        answers=HashTrieMap(),
    )
    state.switches = state.switches.insert(event.switch, switch)
    state.emit(Install(event.switch, switch.goals, is_all=True))
    state.note(Note(state.users.get(event.switch, ())))
    _introduce(state, event.switch)
    _judge(state)


def disconnected(state: Draft, event: Disconnected) -> None:
    switch = replace(state.switch(event.switch), connected=False, last_number=state.allocator.last_network)
    state.switches = state.switches.insert(event.switch, switch)
    state.note(Note(state.users.get(event.switch, ())))
    state.edit_health().disconnect(event.switch)
    _judge(state)


def port_changed(state: Draft, event: PortChanged) -> None:
    switch = state.switch(event.switch)
    signals = (
        switch.signals.insert(event.number, event.signal) if event.signal else switch.signals.discard(event.number)
    )
    state.switches = state.switches.insert(event.switch, replace(switch, signals=signals))
    if key := state.substrate.links_at.get(event.switch, {}).get(event.number):
        state.edit_health().report(event.switch, key, event.signal or Signal.NO_CARRIER)
        state.is_alarmed |= event.signal is not Signal.LIVE
        _judge(state)


def probed(state: Draft, event: Probed) -> None:
    health, state.is_probing = state.edit_health(), False
    health.mute = event.mute
    health.cut(event.cut, state.now.seconds)
    for name in health.dead - health.mute:
        switch = state.switch(name)
        if (
            switch.connected
            and switch.is_read
            and all(conditions.has_answered(state, name, uid) for uid in switch.goals)
        ):
            health.revive(name)
    _judge(state)


def health_due(state: Draft, _: HealthDue) -> None:
    state.health_due = None
    _judge(state, recheck=True)


def rewire(state: Draft) -> None:
    """Judge an edited substrate by the ports that the switches have reported."""
    state.edit_health().rewire(state.substrate)
    for name in state.substrate.nodes:
        if state.switch(name).connected:
            _introduce(state, name)
    _judge(state)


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


def _introduce(state: Draft, name: str) -> None:
    # A switch that has left the substrate stays connected, so that its rules can be removed.
    if name in state.substrate.nodes:
        signals, links = state.switch(name).signals, state.substrate.links_at[name]
        state.edit_health().connect(name, {key: signals[port] for port, key in links.items() if port in signals})


def _judge(state: Draft, recheck: bool = False) -> None:
    before, state.outage = state.outage, state.edit_health().verdict(state.now.seconds)
    if state.outage != before:
        _observe(state, before)
    for uid in sorted(state.waits):
        rollout.end_waits(state, uid)
    if state.is_probing:
        return
    health = state.health
    is_unsettled = bool(health.suspects or health.mute or health.dead - state.outage.away)
    if state.is_alarmed or (recheck and is_unsettled):
        ends = {(end, key): state.substrate.links[key].port_at(end) for key in sorted(health.suspects) for end in key}
        # A dead switch says nothing, and its connection may stay open for long. So after an alarm, all are hailed.
        state.emit(Probe(ends, hails_all=state.is_alarmed))
        state.is_probing, state.is_alarmed = True, False
        return
    due = state.now.seconds + RECHECK_SECONDS if is_unsettled else health.review_at
    if due is not None and (state.health_due is None or due < state.health_due):
        state.health_due = due
        state.emit(SetTimer(HealthDue(), due, HealthDue()))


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
