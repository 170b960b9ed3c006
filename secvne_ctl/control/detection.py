"""Keeps the state's verdict on health up to date, from what the switches report and what probes find."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

from secvne_ctl.control import conditions, survey, wiring
from secvne_ctl.control.effects import SetTimer
from secvne_ctl.control.events import Event, Port
from secvne_ctl.control.health import Signal
from secvne_ctl.control.probes import (
    Hail,
    HealthDue,
    MtuChecked,
    Muted,
    Poll,
    PortId,
    Probe,
    Probed,
    SurveyDue,
    WiringDue,
    WiringProbeArrived,
)
from secvne_ctl.control.state import Draft
from secvne_ctl.control.suspects import HANG_UP_SECONDS, PROBES, Absence, hears_nothing, loses_probes
from secvne_ctl.model import Hop

RECHECK_SECONDS = 0.03
"""How often a dead switch that has connected again is checked for having the right rules."""

EVENTS = (Probed, Muted, SurveyDue, HealthDue, WiringProbeArrived, WiringDue, MtuChecked)
"""Those that `handle` takes."""


def connect(state: Draft, name: str) -> None:
    health = state.edit_health()
    health.forget_channel(name)
    health.unmute(name, state.now.seconds)
    _introduce(state, name)
    wiring.connect(state, name)
    _judge(state)


def disconnect(state: Draft, name: str) -> None:
    health = state.edit_health()
    health.disconnect(name)
    health.disconnected_at[name] = state.now.seconds
    _judge(state)


def report(state: Draft, name: str, key: Hop, before: Port | None) -> None:
    """Take in the change of a link's port."""
    switch, number = state.switch(name), state.substrate.links[key].port_at(name)
    state.edit_health().report(name, key, signal := switch.signal(number))
    wiring.port_changed(state, key, before, switch.link_port(number))
    _judge(state)
    if signal is not Signal.LIVE:
        # A dead switch says nothing, and its connection may stay open for long. So after an alarm, all are hailed.
        _hail(state, state.substrate.nodes)


def rewire(state: Draft) -> None:
    """Judge an edited substrate by the ports that the switches have reported."""
    state.edit_health().rewire(state.substrate)
    for name in state.substrate.nodes:
        if state.switch(name).connected:
            _introduce(state, name)
    _judge(state)


def handle(state: Draft, event: Event) -> None:
    match event:
        case SurveyDue():
            survey.begin(state)
        case Probed(Probe(survey=int(number))):
            _surveyed(state, number, event)
        case Probed():
            _polled(state, event)
        case Muted():
            _muted(state, event)
        case HealthDue():
            _ring(state)
        case WiringProbeArrived():
            _probe_arrived(state, event)
        case WiringDue():
            state.edit_health().wiring.due = math.inf
            _check_wiring(state)
        case MtuChecked(sender, fits):
            _mtu_checked(state, sender, fits)


def note_reading(state: Draft, name: str) -> None:
    """A switch has been read for the first time since it connected."""
    wiring.hurry(state, name)
    _check_wiring(state)


def _probe_arrived(state: Draft, event: WiringProbeArrived) -> None:
    faults = dict(state.health.wiring.faults)
    wiring.arrived(state, event)
    _judge_if_wiring_matters(state, faults)


def _mtu_checked(state: Draft, sender: PortId, fits: bool) -> None:
    if key := state.substrate.links_at.get(sender.switch, {}).get(sender.number):
        narrow = state.edit_health().narrow
        (narrow.discard if fits else narrow.add)((key, sender.switch))
        _judge(state)


def _check_wiring(state: Draft) -> None:
    faults = dict(state.health.wiring.faults)
    wiring.probe(state)
    _judge_if_wiring_matters(state, faults)


def _judge_if_wiring_matters(state: Draft, faults_before: Mapping[Hop, str]) -> None:
    """A verdict takes a look at every link, which is too much for each probe of a substrate that starts."""
    health = state.health
    if health.wiring.faults != faults_before or any(map(health.has_failed, health.wiring.untold)):
        _judge(state)
    else:
        wiring.carry_on(state)


def _introduce(state: Draft, name: str) -> None:
    # A switch that has left the substrate stays connected, so that its rules can be removed.
    if name in state.substrate.nodes:
        switch, links = state.switch(name), state.substrate.links_at[name]
        state.edit_health().connect(name, {key: switch.signal(port) for port, key in links.items()})


def _surveyed(state: Draft, number: int, event: Probed) -> None:
    lossy = dict(state.health.measured.lossy)
    survey.record(state, number, event)
    if state.health.measured.lossy != lossy:
        _judge(state)


def _polled(state: Draft, event: Probed) -> None:
    health, name = state.edit_health(), event.probe.switch
    keys = [key for key in event.readings if key in health.suspects and name not in health.mute]
    for key in keys:
        health.suspects[key] = health.suspects[key].after(name, event.readings[key][0])
    if _confirm_cuts(state, keys):
        _judge(state)


def _muted(state: Draft, event: Muted) -> None:
    health = state.edit_health()
    if event.is_over:
        health.unmute(event.switch, state.now.seconds)
    else:
        health.mute |= {event.switch}
        _confirm_cuts(state, [key for key in health.suspects if event.switch in key])
    _judge(state)


def _ring(state: Draft) -> None:
    health = state.edit_health()
    health.due = None
    revived = [name for name in _returning(state) if _has_its_rules(state, name)]
    for name in revived:
        health.revive(name)
    # A verdict takes a look at every link, which is too much for each poll of a suspect.
    if revived or (health.review_at is not None and health.review_at <= state.now.seconds):
        _judge(state)
    else:
        _carry_on(state)


def _confirm_cuts(state: Draft, keys: Iterable[Hop]) -> bool:
    """Fail those of these suspects that are cut either way. Returns whether any is."""
    cut = [key for key in keys if _is_cut(state, key, *key) or _is_cut(state, key, *reversed(key))]
    state.edit_health().cut(cut, state.now.seconds)
    return bool(cut)


def _is_cut(state: Draft, key: Hop, sender: str, receiver: str) -> bool:
    ends, measured = state.health.suspects[key].ends, state.health.measured
    round_trips = measured.round_trips(sender), measured.round_trips(receiver)
    if not _answers(state, sender):
        absence = _absence(state, key, sender)
        return _answers(state, receiver) and hears_nothing(ends[sender], ends[receiver], round_trips[1], absence)
    crossing = measured.crossing(state.substrate.links[key], (sender, receiver))
    return loses_probes(ends[sender], ends[receiver], crossing, round_trips)


def _absence(state: Draft, key: Hop, name: str) -> Absence:
    health, switch = state.health, state.switch(name)
    if switch.connected:
        raised_alarm = switch.signal(state.substrate.links[key].port_at(name)) is Signal.SILENT
        return Absence.SLOW if raised_alarm else Absence.UNEXPLAINED
    has_just_left = health.disconnected_at.get(name, -math.inf) >= health.suspects[key].since - HANG_UP_SECONDS
    return Absence.HUNG_UP if has_just_left else Absence.UNEXPLAINED


def _judge(state: Draft) -> None:
    wiring.probe(state)
    state.outage = state.edit_health().verdict(state.now.seconds)
    _carry_on(state)
    wiring.carry_on(state)


def _carry_on(state: Draft) -> None:
    """Poll the suspects that are due, and set the timer for whatever is next."""
    health, now = state.edit_health(), state.now.seconds
    ports: defaultdict[str, dict[Hop, int]] = defaultdict(dict)
    for key, suspect in health.suspects.items():
        if suspect.poll_at <= now:
            health.suspects[key] = suspect.polled(now)
            for end in key:
                if _answers(state, end):
                    ports[end][key] = state.substrate.links[key].port_at(end)
    _hail(state, ports)
    for name, polled in ports.items():
        state.emit(Probe(name, polled, [Poll(0, PROBES)]))

    times = [suspect.poll_at for suspect in health.suspects.values()]
    times += [now + RECHECK_SECONDS] if _returning(state) else []
    times += [] if health.review_at is None else [health.review_at]
    if times and (health.due is None or min(times) < health.due):
        health.due = min(times)
        state.emit(SetTimer(HealthDue(), health.due, HealthDue()))


def _hail(state: Draft, names: Iterable[str]) -> None:
    round_trips = state.health.measured.round_trips
    if patience := {name: round_trips(name).patience for name in names if _answers(state, name)}:
        state.emit(Hail(patience))


def _answers(state: Draft, name: str) -> bool:
    return state.switch(name).connected and name not in state.health.mute


def _returning(state: Draft) -> list[str]:
    """The dead switches that answer again."""
    return [name for name in state.health.dead if _answers(state, name)]


def _has_its_rules(state: Draft, name: str) -> bool:
    switch = state.switch(name)
    return switch.is_read and all(conditions.has_answered(state, name, uid) for uid in switch.goals)
