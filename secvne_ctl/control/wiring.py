"""Lets a link carry tenants only once a probe has crossed it each way, between the ports that the file names."""

import math
from collections import defaultdict

from secvne_ctl.control.effects import OpenLinks, SetTimer
from secvne_ctl.control.events import Port
from secvne_ctl.control.health import Signal
from secvne_ctl.control.link_checks import Check, Standing
from secvne_ctl.control.probes import PortId, SendWiringProbes, WiringDue, WiringProbeArrived
from secvne_ctl.control.state import Draft
from secvne_ctl.model import Hop

NOWHERE_SECONDS = 10.0
"""A link whose probes come out at no port for so long leads elsewhere. A flood may cost many of them."""


def connect(state: Draft, name: str) -> None:
    """Any of its cables may have been moved while it was away."""
    wiring = state.edit_health().wiring
    for key in state.substrate.links_at.get(name, {}).values():
        (wiring.close if wiring.checks[key].standing is Standing.CLOSED else wiring.repeat)(key)


def hurry(state: Draft, name: str) -> None:
    """The switch is about to have its rules for probes."""
    for key in state.substrate.links_at.get(name, {}).values():
        state.edit_health().wiring.hurry(key)


def port_changed(state: Draft, key: Hop, before: Port | None, now: Port | None) -> None:
    """A link that works stays open while it is checked again, since BFD also gives false alarms."""
    health = state.edit_health()
    is_the_same = before and now and before.name == now.name and Signal.NO_CARRIER not in (before.signal, now.signal)
    (health.wiring.repeat if is_the_same and not health.has_failed(key) else health.wiring.close)(key)


def arrived(state: Draft, event: WiringProbeArrived) -> None:
    sender, receiver, links_at = event.sender, event.receiver, state.substrate.links_at
    key, health = links_at.get(sender.switch, {}).get(sender.number), state.edit_health()
    if not key or health.wiring.checks[key].number != event.check:
        return
    if receiver == (expected := _port_of(state, key, key[key[0] == sender.switch])):
        health.wiring.note_arrival(key, sender.switch, state.now.seconds)
        return
    health.miswire(key, f"{sender} leads to {receiver}, not to {expected}", state.now.seconds)
    health.wiring.note_stray(key, state.now.seconds)
    if (other := links_at.get(receiver.switch, {}).get(receiver.number)) and health.wiring.checks[other].is_done:
        health.wiring.repeat(other)


def probe(state: Draft) -> None:
    """Send the probes that are due, and note the faults that show without any probe's arrival."""
    wiring, now = state.edit_health().wiring, state.now.seconds
    checks: defaultdict[str, dict[int, int]] = defaultdict(dict)
    for key in [key for key, check in wiring.checks.items() if check.due <= now]:
        ends, is_passable = [_port_of(state, key, name) for name in key], _is_passable(state, key)
        if fault := _fault(state, wiring.checks[key], ends, is_passable):
            state.health.miswire(key, fault, now)
        wiring.note_round(key, now, is_expected=is_passable)
        for end in ends:
            if end.switch not in wiring.checks[key].arrived and _signal(state, end) is not Signal.NO_CARRIER:
                checks[end.switch][end.number] = wiring.checks[key].number
    for name, by_port in checks.items():
        state.emit(SendWiringProbes(name, by_port))


def _fault(state: Draft, check: Check, ends: list[PortId], is_passable: bool) -> str | None:
    for end in ends:
        switch = state.switch(end.switch)
        if switch.connected and (port := switch.ports.get(end.number)) and port.is_for_host:
            return f"{end} is a host's"
    if is_passable and check.expected_since is not None and state.now.seconds >= check.expected_since + NOWHERE_SECONDS:
        return f"{next(end for end in ends if end.switch not in check.arrived)} leads to no switch that is connected"
    return None


def carry_on(state: Draft) -> None:
    """Tell the switches what has opened and closed, and set the timer for the next probes."""
    _tell_switches(state)
    wiring = state.edit_health().wiring
    due = min((check.due for check in wiring.checks.values()), default=math.inf)
    if due < wiring.due and not state.is_blind:
        wiring.due = max(due, state.now.seconds)
        state.emit(SetTimer(WiringDue(), wiring.due, WiringDue()))


def _tell_switches(state: Draft) -> None:
    wiring = state.edit_health().wiring
    ports: defaultdict[str, dict[str, int | None]] = defaultdict(dict)
    for key in sorted(wiring.untold):
        for here, there in (key, key[::-1]):
            ports[here][there] = state.substrate.port(here, there) if wiring.is_verified(key) else None
    wiring.untold = frozenset()
    for name in (name for name in ports if state.switch(name).connected):
        state.emit(OpenLinks(name, ports[name]))


def _is_passable(state: Draft, key: Hop) -> bool:
    return all(_signal(state, _port_of(state, key, end)) is Signal.LIVE for end in key)


def _signal(state: Draft, port: PortId) -> Signal:
    """A switch is sent no probe while it does not answer, or is still being read."""
    switch = state.switch(port.switch)
    answers = switch.connected and switch.is_read and not switch.is_stalled and port.switch not in state.health.mute
    return switch.signal(port.number) if answers else Signal.NO_CARRIER


def _port_of(state: Draft, key: Hop, switch: str) -> PortId:
    return PortId(switch, state.substrate.links[key].port_at(switch))
