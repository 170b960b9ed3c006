"""Asks the switches where a report alone does not settle whether a link or a switch has failed."""

import asyncio
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import NamedTuple

from secvne_ctl.control.probes import Probe, Probed
from secvne_ctl.model import Hop
from secvne_ctl.openflow import messages
from secvne_ctl.openflow.session import Inbox, Session

FIRST_ANSWER_SECONDS = 0.5
ANSWER_SECONDS = 0.02
"""How much later than the first switch another may answer."""
PROBE_SECONDS = 0.01
"""For a probe to cross a link."""
BUSY_FRAMES, BUSY_PROBE_SECONDS = 20, 0.1
"""If more frames cross the other way meanwhile, the link or its tunnel may be flooded, and the probe gets longer."""
MUTE_SECONDS = 0.04

_End = tuple[str, Hop]
_Answered = asyncio.Future[float | None]


class _Question(NamedTuple):
    inbox: Inbox
    answered: _Answered


class Prober:
    def __init__(self, sessions: Callable[[], Mapping[str, Session]]) -> None:
        self._sessions = sessions
        self._hails: dict[str, _Answered] = {}  # those that are still open

    async def probe(self, probe: Probe) -> Probed:
        started, sessions = time.monotonic(), self._sessions()
        mute = self._mute()
        for name in sessions.keys() - mute if probe.hails_all else ():
            self._hails[name] = sessions[name].send()
        ports = {end: port for end, port in probe.ends.items() if end[0] in sessions and end[0] not in mute}
        cut = await _cut(sessions, ports) if ports else set()
        if probe.hails_all or ports:
            await _wait(self._hails.values(), started + MUTE_SECONDS - time.monotonic())
        return Probed(cut, self._mute())

    def _mute(self) -> frozenset[str]:
        self._hails = {name: answered for name, answered in self._hails.items() if not answered.done()}
        return frozenset(self._hails)


async def _cut(sessions: Mapping[str, Session], ports: Mapping[_End, int]) -> set[Hop]:
    """The links on which an end receives nothing, not even a frame sent to it.

    BFD also gives up on a link that is merely flooded, or whose switch was held up for a moment.
    """

    def ask(ends: Iterable[_End], probing: bool = False) -> dict[_End, _Question]:
        asked = {}
        for end in ends:
            inbox, port = sessions[end[0]].inbox(), ports[end]
            probe = messages.probe(inbox.xid, port) if probing else b""
            asked[end] = _Question(inbox, sessions[end[0]].send(probe + messages.port_counters(inbox.xid, port)))
        return asked

    before = await _counts(ask(ports))
    # An answer to this shows that the probe has left.
    probed = ask(ports, probing=True)
    sent = await _counts({end: probed[end] for end in before})
    await asyncio.sleep(PROBE_SECONDS)
    after = await _counts(ask(sent))
    busy = {end[1] for end, frames in after.items() if frames - before[end] > BUSY_FRAMES}
    if unsure := [end for end, frames in after.items() if frames == before[end] and end[1] in busy]:
        await asyncio.sleep(BUSY_PROBE_SECONDS)
        after = {end: frames for end, frames in after.items() if end not in unsure} | await _counts(ask(unsure))
    late = {end[1] for end, question in probed.items() if question.inbox.replies and end not in sent}
    return {end[1] for end, frames in after.items() if frames == before[end]} - late


async def _counts(asked: Mapping[_End, _Question]) -> dict[_End, int]:
    """The frames received at each end whose switch answers about as soon as the first."""
    answers = [question.answered for question in asked.values()]
    give_up = time.monotonic() + FIRST_ANSWER_SECONDS
    while not any(q.inbox.replies for q in asked.values()) and (waiting := [a for a in answers if not a.done()]):
        if not await _wait(waiting, give_up - time.monotonic(), asyncio.FIRST_COMPLETED):
            break
    await _wait(answers, ANSWER_SECONDS)
    return {end: messages.frames_received(q.inbox.replies[-1]) for end, q in asked.items() if q.inbox.replies}


async def _wait(answers: Collection[_Answered], seconds: float, until: str = asyncio.ALL_COMPLETED) -> bool:
    """Returns whether any has come."""
    return bool(answers) and bool((await asyncio.wait(answers, timeout=max(seconds, 0), return_when=until))[0])
