"""The regular look at every link, from which detection has its measurements.

Each end of each link reads its counters, sends a burst of probes a while later, and reads them again. A few links are
also timed: their ends are read many times around the burst, to see when it arrives.
"""

import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import pairwise

from secvne_ctl.control.health import Signal
from secvne_ctl.control.probes import Poll, Probe, Probed
from secvne_ctl.control.state import Draft
from secvne_ctl.model import Hop, Link

SURVEY_SECONDS = 1.0
LINKS_PER_SURVEY, MOST_SURVEYS_APART = 50, 4
"""In a larger substrate, the links that show no loss take part only in some surveys."""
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
    timed = measured.begin(key for key in links if key in state.health.working)
    for start, (key, expected) in zip(_starts(len(timed)), timed.items(), strict=True):
        earliest, latest = -max(measured.round_trips(end).long for end in key), 2 * expected + 0.02
        link, polls = links.pop(key), _polls(start, (each for each in _OFFSETS if earliest < each < latest))
        for end in key:
            state.emit(Probe(end, {key: link.port_at(end)}, polls, measured.survey, is_timed=True))

    ports: defaultdict[str, dict[Hop, int]] = defaultdict(dict)
    apart = min(math.ceil(len(state.substrate.links) / LINKS_PER_SURVEY), MOST_SURVEYS_APART)
    for key, link in links.items():
        for end in key if measured.survey % apart == 0 or measured.may_be_lossy(key) else ():
            ports[end][key] = link.port_at(end)
    for start, name in zip(_starts(len(ports)), sorted(ports), strict=True):
        state.emit(Probe(name, ports[name], _polls(start, [measured.drain_seconds(name)]), measured.survey))


def record(state: Draft, survey: int, event: Probed) -> None:
    """Take in one switch's part of a survey."""
    measured, links, name = state.edit_health().measured, state.substrate.links, event.probe.switch
    if found := {key: readings for key, readings in event.readings.items() if key in links}:
        # Later readings may have waited for the burst.
        measured.record_round_trip(name, next(iter(found.values()))[0].round_trip, found)
    for key, readings in found.items():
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
