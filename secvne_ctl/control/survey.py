"""The regular look at every link, from which detection has its measurements.

Each end of each link reads its counters, sends a burst of probes a while later, and reads them again. A few links are
also timed: their ends are read many times around the burst, to see when it arrives.
"""

from collections.abc import Iterable
from itertools import pairwise

from secvne_ctl.control.health import Signal
from secvne_ctl.control.loss import QUEUE_SECONDS
from secvne_ctl.control.measurements import Measurements
from secvne_ctl.control.probes import Poll, Probe, Probed
from secvne_ctl.control.state import Draft
from secvne_ctl.model import Hop, Link, hop

SURVEY_SECONDS = 1.0
SURVEYS_APART = 4
"""Links that show no loss take part in one survey of so many."""
MOST_SWITCHES_ASKED = 50
"""Up to so many have their round trips measured in the other surveys too."""
BURST, LONG_BURST = 16, 40
"""The probes from each end: the latter where the link is timed, or may be lossy."""
BURST_SECONDS = 0.45
"""After the first reading. That is far from any first reading, so both ends count a burst in the same survey."""
SPREAD_SECONDS = 0.4
"""Links start one after another within this time. All at once, their probes would hold up a software switch."""

_EARLY_MS = (-300, -220, -160, -110, -70, -40, -20)
_LATE_MS = (2, 5, 9, 15, 22, 32, 45, 60, 80, 105, 135, 170, 210, 260, 320, 390, 470)
_OFFSETS = [ms / 1000 for ms in (*_EARLY_MS, *_LATE_MS)]
"""When the ends of a timed link are asked, from the burst. A far receiver must be asked before a near sender is."""


def begin(state: Draft) -> None:
    measured, links = state.edit_health().measured, state.substrate.links
    able = {key for key, link in links.items() if _can_survey(state, link)}
    # Only a few links are timed at once, so those that carry networks go first.
    timed = measured.begin(sorted(able & state.health.working, key=lambda key: (not state.users.get(key), key)))
    asked, others = set[str](), dict[str, tuple[float, Link]]()
    for index, (key, link) in enumerate(links.items()):
        if key not in able:
            continue
        start, is_watched = SPREAD_SECONDS * index / len(links), key in timed or measured.may_be_lossy(key)
        others.update(dict.fromkeys(key, (start, link)))
        if is_watched or (measured.survey + index) % SURVEYS_APART == 0:
            asked.update(key)
            for end in key:
                polls = _polls(start, _offsets(measured, key, end, timed.get(key)), LONG_BURST if is_watched else BURST)
                state.emit(Probe(end, {key: link.port_at(end)}, polls, measured.survey, is_timed=key in timed))

    for name in sorted(others.keys() - asked) if len(others) <= MOST_SWITCHES_ASKED else ():
        start, link = others[name]
        state.emit(Probe(name, {hop(*link.between): link.port_at(name)}, [Poll(start)], measured.survey))


def _offsets(measured: Measurements, key: Hop, end: str, expected: float | None) -> list[float]:
    """When to read an end besides, from the burst. A link that is timed has the seconds that it is `expected` in."""
    if expected is None:
        return [drained := measured.drain_seconds(end), drained + QUEUE_SECONDS]
    earliest = -max(measured.round_trips(each).long for each in key)
    return [each for each in _OFFSETS if earliest < each < 2 * (expected + QUEUE_SECONDS)]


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
        if switch.signal(port) is Signal.NO_CARRIER:
            return False
    return True


def _polls(start: float, offsets: Iterable[float], burst: int) -> list[Poll]:
    """The first reading, the burst, and further readings at these offsets from the burst."""
    times = [-BURST_SECONDS, *sorted([0, *offsets])]
    return [Poll(start), *(Poll(later - earlier, 0 if later else burst) for earlier, later in pairwise(times))]
