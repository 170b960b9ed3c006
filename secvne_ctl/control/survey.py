"""The regular look at every link, from which detection has its measurements.

Each end of each link reads its counters, sends a burst of probes a while later, and reads them again. A few links are
also timed: their ends are read many times around the burst, to see when it arrives.
"""

from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise

from secvne_ctl.control.health import Signal
from secvne_ctl.control.loss import QUEUE_SECONDS
from secvne_ctl.control.probes import Poll, Probe, Probed
from secvne_ctl.control.state import Draft
from secvne_ctl.model import Hop, Link

SURVEY_SECONDS = 1.0
SURVEYS_APART = 4
"""Links that show no loss take part in one survey of so many."""
MOST_SWITCHES_ASKED = 50
"""Up to so many have their round trips measured in the other surveys too."""
BURST = 40
BURST_SECONDS = 0.45
"""After the first reading. That is far from any first reading, so both ends count a burst in the same survey."""
SPREAD_SECONDS = 0.12
"""Switches start one after another within this time, so that their bursts do not all come at once."""

_EARLY_MS = (-300, -220, -160, -110, -70, -40, -20)
_LATE_MS = (2, 5, 9, 15, 22, 32, 45, 60, 80, 105, 135, 170, 210, 260, 320, 390, 470)
_OFFSETS = [ms / 1000 for ms in (*_EARLY_MS, *_LATE_MS)]
"""When the ends of a timed link are asked, from the burst. A far receiver must be asked before a near sender is."""


def begin(state: Draft) -> None:
    measured = state.edit_health().measured
    links = {key: link for key, link in state.substrate.links.items() if _can_survey(state, link)}
    is_for_all = (measured.survey + 1) % SURVEYS_APART == 0
    timed = measured.begin((key for key in links if key in state.health.working), retimes=is_for_all)
    any_port = {end: {key: link.port_at(end)} for key, link in links.items() for end in key}
    for start, (key, expected) in zip(_starts(len(timed)), timed.items(), strict=True):
        earliest, latest = -max(measured.round_trips(end).long for end in key), 2 * expected + 2 * QUEUE_SECONDS
        link, polls = links.pop(key), _polls(start, (each for each in _OFFSETS if earliest < each < latest))
        for end in key:
            state.emit(Probe(end, {key: link.port_at(end)}, polls, measured.survey, is_timed=True))

    ports: defaultdict[str, dict[Hop, int]] = defaultdict(dict)
    for key, link in links.items():
        for end in key if is_for_all or measured.may_be_lossy(key) else ():
            ports[end][key] = link.port_at(end)
    for start, name in zip(_starts(len(ports)), sorted(ports), strict=True):
        drained = measured.drain_seconds(name)
        state.emit(Probe(name, ports[name], _polls(start, [drained, drained + QUEUE_SECONDS]), measured.survey))

    for name in sorted(any_port.keys() - ports.keys()) if len(any_port) <= MOST_SWITCHES_ASKED else ():
        state.emit(Probe(name, any_port[name], [Poll(0)], measured.survey))


def record(state: Draft, survey: int, event: Probed) -> None:
    """Take in one switch's part of a survey."""
    measured, links, name = state.edit_health().measured, state.substrate.links, event.probe.switch
    if found := {key: readings for key, readings in event.readings.items() if key in links}:
        # Later readings may have waited for the burst.
        measured.record_round_trip(name, next(iter(found.values()))[0].round_trip, found)
    for key, readings in found.items() if len(event.probe.polls) > 1 else ():
        measured.record_end(survey, links[key], name, readings, event.probe.is_timed)


def _can_survey(state: Draft, link: Link) -> bool:
    for end, port in zip(link.between, link.ports, strict=True):
        switch = state.switch(end)
        if not switch.connected or switch.is_stalled or end in state.health.mute:
            return False
        if switch.signals.get(port, Signal.NO_CARRIER) is Signal.NO_CARRIER:
            return False
    return True


def _starts(count: int) -> list[float]:
    return [SPREAD_SECONDS * index / count for index in range(count)]


def _polls(start: float, offsets: Iterable[float]) -> list[Poll]:
    """The first reading, the burst, and further readings at these offsets from the burst."""
    times = [-BURST_SECONDS, *sorted([0, *offsets])]
    return [Poll(start), *(Poll(later - earlier, 0 if later else BURST) for earlier, later in pairwise(times))]
