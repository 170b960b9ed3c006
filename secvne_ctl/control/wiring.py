"""Lets a link carry tenants only once a probe has crossed it each way, between the ports that the file names."""

from collections import defaultdict

from secvne_ctl.control.effects import OpenLinks, SetTimer
from secvne_ctl.control.events import Port
from secvne_ctl.control.health import Signal
from secvne_ctl.control.link_checks import Standing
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


def find_faults(state: Draft) -> None:
    """Those that show without any probe's arrival."""
    wiring, now = state.health.wiring, state.now.seconds
    for key, check in [each for each in wiring.checks.items() if not each[1].is_done and each[0] not in wiring.faults]:
        for end in (_port_of(state, key, name) for name in key if state.switch(name).connected):
            port = state.switch(end.switch).ports.get(end.number)
            is_overdue = check.expected_since is not None and now >= check.expected_since + NOWHERE_SECONDS
            if port and port.is_for_host:
                state.edit_health().miswire(key, f"{end} is a host's", now)
            elif is_overdue and end.switch not in check.arrived and _is_passable(state, key):
                state.edit_health().miswire(key, f"{end} leads to no switch that is connected", now)


def carry_on(state: Draft) -> None:
    """Tell the switches what has opened and closed, send the probes that are due, and set the timer for the next."""
    _tell_switches(state)
    wiring, now = state.edit_health().wiring, state.now.seconds
    checks: defaultdict[str, dict[int, int]] = defaultdict(dict)
    unfinished = [] if state.is_blind else [key for key, check in wiring.checks.items() if not check.is_done]
    for key in unfinished:
        if (check := wiring.checks[key]).due <= now:
            wiring.note_round(key, now, is_expected=_is_passable(state, key))
            for end in (_port_of(state, key, name) for name in key if name not in check.arrived):
                if _signal(state, end) is not Signal.NO_CARRIER:
                    checks[end.switch][end.number] = check.number
    for name, by_port in checks.items():
        state.emit(SendWiringProbes(name, by_port))
    if (due := min((wiring.checks[key].due for key in unfinished), default=None)) != wiring.due:
        wiring.due = due
        state.emit(SetTimer(WiringDue(), due, WiringDue()))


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
    return all(state.switch(end).is_read and _signal(state, _port_of(state, key, end)) is Signal.LIVE for end in key)


def _signal(state: Draft, port: PortId) -> Signal:
    """A switch that does not answer is sent no probe."""
    switch = state.switch(port.switch)
    answers = switch.connected and not switch.is_stalled and port.switch not in state.health.mute
    return switch.signal(port.number) if answers else Signal.NO_CARRIER


def _port_of(state: Draft, key: Hop, switch: str) -> PortId:
    return PortId(switch, state.substrate.links[key].port_at(switch))
