"""Carries out the probes and hails of failure detection. What the answers mean is for the core to judge."""

import asyncio
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from secvne_ctl.control.events import Event
from secvne_ctl.control.probes import Muted, Probe, Probed
from secvne_ctl.control.readings import Reading
from secvne_ctl.model import Hop
from secvne_ctl.openflow import messages
from secvne_ctl.openflow.session import Inbox, Session


class _Question(NamedTuple):
    asked: float
    probes: int
    earlier_probes: Mapping[int, int]
    inbox: Inbox
    answered: asyncio.Future[float | None]


class Prober:
    """For one connection. Once that has closed, it reports nothing more."""

    def __init__(self, name: str, session: Session, report: Callable[[Event], None]) -> None:
        self._name = name
        self._session = session
        self._report = report
        self._is_hailed = self._is_mute = False
        self._probes_sent: Counter[int] = Counter()  # by port

    async def probe(self, probe: Probe) -> None:
        questions = []
        for pause, probes in probe.polls:
            if pause:
                await asyncio.sleep(pause)
            questions.append(self._ask(probe.ports, probes))
        await questions[-1].answered
        if not self._session.is_closed:
            self._report(Probed(probe, dict(_readings(probe.ports, questions))))

    def hail(self, patience: float) -> None:
        """Does nothing while an earlier hail is unanswered."""
        if not self._is_hailed:
            self._is_hailed = True
            answered = self._session.send()
            answered.add_done_callback(self._heard)
            asyncio.get_running_loop().call_later(patience, self._lose_patience, answered, patience)

    def _ask(self, ports: Mapping[Hop, int], probes: int) -> _Question:
        inbox = self._session.inbox()
        data = b"".join(
            messages.port_counters(inbox.xid, port) + (messages.probes(inbox.xid, port, probes) if probes else b"")
            for port in ports.values()
        )
        earlier = {port: self._probes_sent[port] for port in ports.values()}
        self._probes_sent.update(dict.fromkeys(earlier, probes))
        return _Question(time.monotonic(), probes, earlier, inbox, self._session.send(data))

    def _lose_patience(self, answered: asyncio.Future[float | None], patience: float) -> None:
        if answered.done():
            return
        # A switch that is still sending what was asked of it before is alive.
        if (left := patience - self._session.silence) > 0:
            asyncio.get_running_loop().call_later(left, self._lose_patience, answered, patience)
        else:
            self._is_mute = True
            self._report(Muted(self._name))

    def _heard(self, _: object) -> None:
        was_mute, self._is_hailed, self._is_mute = self._is_mute, False, False
        if was_mute and not self._session.is_closed:
            self._report(Muted(self._name, is_over=True))


def _readings(ports: Mapping[Hop, int], questions: list[_Question]) -> Iterator[tuple[Hop, list[Reading]]]:
    found: dict[int, list[Reading]] = {port: [] for port in ports.values()}
    for asked, probes, earlier, inbox, answered in questions:
        # A switch answers its barriers in order.
        if answered.done() and (at := answered.result()) is not None:
            for port, received, sent, sent_bytes in filter(None, map(messages.port_counted, inbox.replies)):
                if port in found:
                    found[port].append(Reading(asked, at, received, sent, sent_bytes, probes, earlier[port]))
    return ((key, found[port]) for key, port in ports.items() if len(found[port]) == len(questions))
