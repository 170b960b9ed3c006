"""Keeps the state's verdict on health up to date, from what the switches report and what probes find."""

from secvne_ctl.control import conditions
from secvne_ctl.control.effects import SetTimer
from secvne_ctl.control.events import Event
from secvne_ctl.control.health import Signal
from secvne_ctl.control.probes import HealthDue, Probe, Probed
from secvne_ctl.control.state import Draft
from secvne_ctl.model import Hop

RECHECK_SECONDS = 0.03
"""Between probes, while a link is suspect or a switch does not answer."""

EVENTS = (Probed, HealthDue)
"""Those that `handle` takes."""


def connect(state: Draft, name: str) -> None:
    _introduce(state, name)
    _judge(state)


def disconnect(state: Draft, name: str) -> None:
    state.edit_health().disconnect(name)
    _judge(state)


def report(state: Draft, name: str, key: Hop, signal: Signal) -> None:
    health = state.edit_health()
    health.report(name, key, signal)
    health.is_alarmed |= signal is not Signal.LIVE
    _judge(state)


def rewire(state: Draft) -> None:
    """Judge an edited substrate by the ports that the switches have reported."""
    state.edit_health().rewire(state.substrate)
    for name in state.substrate.nodes:
        if state.switch(name).connected:
            _introduce(state, name)
    _judge(state)


def handle(state: Draft, event: Event) -> None:
    if isinstance(event, Probed):
        _probed(state, event)
    else:
        state.edit_health().due = None
        _judge(state, recheck=True)


def _probed(state: Draft, event: Probed) -> None:
    health = state.edit_health()
    health.mute, health.is_probing = event.mute, False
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


def _introduce(state: Draft, name: str) -> None:
    # A switch that has left the substrate stays connected, so that its rules can be removed.
    if name in state.substrate.nodes:
        signals, links = state.switch(name).signals, state.substrate.links_at[name]
        state.edit_health().connect(name, {key: signals[port] for port, key in links.items() if port in signals})


def _judge(state: Draft, recheck: bool = False) -> None:
    health = state.edit_health()
    state.outage = health.verdict(state.now.seconds)
    if health.is_probing:
        return
    is_unsettled = bool(health.suspects or health.mute or health.dead - state.outage.away)
    if health.is_alarmed or (recheck and is_unsettled):
        ends = {(end, key): state.substrate.links[key].port_at(end) for key in sorted(health.suspects) for end in key}
        # A dead switch says nothing, and its connection may stay open for long. So after an alarm, all are hailed.
        state.emit(Probe(ends, hails_all=health.is_alarmed))
        health.is_probing, health.is_alarmed = True, False
        return
    due = state.now.seconds + RECHECK_SECONDS if is_unsettled else health.review_at
    if due is not None and (health.due is None or due < health.due):
        health.due = due
        state.emit(SetTimer(HealthDue(), due, HealthDue()))
