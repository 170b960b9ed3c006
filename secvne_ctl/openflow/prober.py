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

_LOOK_SECONDS = 0.01
"""How often a switch that owes the answer to a hail is checked for a sign of life."""


class _Question(NamedTuple):
    asked: float
    probes: int
    earlier_probes: Mapping[int, int]
    inbox: Inbox
    answered: asyncio.Future[float | None]


class _Hail(NamedTuple):
    sent: float
    patience: float
    answered: asyncio.Future[float | None]

    @property
    def is_overdue(self) -> bool:
        return not self.answered.done() and time.monotonic() >= self.sent + self.patience


class Prober:
    """For one connection. Once that has closed, it reports nothing more."""

    def __init__(self, name: str, session: Session, report: Callable[[Event], None]) -> None:
        self._name = name
        self._session = session
        self._report = report
        self._hail: _Hail | None = None
        self._is_mute = False
        self._probes_sent: Counter[int] = Counter()  # by port

    async def probe(self, probe: Probe) -> None:
        """A switch that has fallen behind is spared, since a failover would have to queue behind the probes."""
        if self._hail and self._hail.is_overdue:
            return
        questions = []
        for pause, probes in probe.polls:
            if pause:
                await asyncio.sleep(pause)
            questions.append(self._ask(probe.ports, probes))
        await questions[-1].answered
        self._report_muteness()
        if not self._session.is_closed:
            self._report(Probed(probe, dict(_readings(probe.ports, questions))))

    def hail(self, patience: float) -> None:
        """Does nothing while an earlier hail is unanswered."""
        if not self._hail or self._hail.answered.done():
            self._hail = _Hail(time.monotonic(), patience, self._session.send())
            asyncio.get_running_loop().call_later(patience, self._watch, self._hail)

    def _watch(self, hail: _Hail) -> None:
        self._report_muteness()
        if not hail.answered.done():
            asyncio.get_running_loop().call_later(_LOOK_SECONDS, self._watch, hail)

    def _report_muteness(self) -> None:
        # A switch that is still answering what was asked of it before is alive.
        is_mute = bool(self._hail and self._hail.is_overdue and self._session.silence >= self._hail.patience)
        if is_mute != self._is_mute and not self._session.is_closed:
            self._is_mute = is_mute
            self._report(Muted(self._name, is_over=not is_mute))

    def _ask(self, ports: Mapping[Hop, int], probes: int) -> _Question:
        inbox = self._session.inbox()
        data = b"".join(
            messages.port_counters(inbox.xid, port) + (messages.probes(inbox.xid, port, probes) if probes else b"")
            for port in ports.values()
        )
        earlier = {port: self._probes_sent[port] for port in ports.values()}
        self._probes_sent.update(dict.fromkeys(earlier, probes))
        return _Question(time.monotonic(), probes, earlier, inbox, self._session.send(data))


def _readings(ports: Mapping[Hop, int], questions: list[_Question]) -> Iterator[tuple[Hop, list[Reading]]]:
    found: dict[int, list[Reading]] = {port: [] for port in ports.values()}
    for asked, probes, earlier, inbox, answered in questions:
        # A switch answers its barriers in order.
        if answered.done() and (at := answered.result()) is not None:
            for port, received, sent, sent_bytes in filter(None, map(messages.port_counted, inbox.replies)):
                if port in found:
                    found[port].append(Reading(asked, at, received, sent, sent_bytes, probes, earlier[port]))
    return ((key, found[port]) for key, port in ports.items() if len(found[port]) == len(questions))
