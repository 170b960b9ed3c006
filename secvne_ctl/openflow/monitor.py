"""Keeps the verdict on the substrate up to date, and asks the switches where a report alone does not settle it."""

import logging
import threading
import time
from collections.abc import Callable, Collection, Iterable, Mapping

from secvne_ctl.control.health import Health, HealthTracker
from secvne_ctl.model import Hop, Outage, Substrate, called
from secvne_ctl.openflow import codec
from secvne_ctl.openflow.ports import Port, Signal
from secvne_ctl.openflow.reconciler import Reconciler
from secvne_ctl.openflow.session import Inbox, Session

log = logging.getLogger(__name__)

ANSWER_SECONDS = 0.02
"""How much later than the first switch another may answer."""
FIRST_ANSWER_SECONDS = 0.5
PROBE_SECONDS = 0.01
"""For a probe to cross a link."""
MUTE_SECONDS = 0.04
RECHECK_SECONDS = 0.03

_End = tuple[str, Hop]
_Question = tuple[Session, Inbox]


class Monitor:
    def __init__(self, substrate: Substrate, switches: Mapping[str, Reconciler]) -> None:
        self._switches = switches
        self._port_at: dict[_End, int] = {}  # also of links that have left, which may still be under a probe
        self._wire(substrate)
        self._judge = HealthTracker(substrate)
        self._changed = threading.Condition()
        self._alarmed = False
        self._hails: dict[str, _Question] = {}
        self._listener: Callable[[Outage], None] = lambda _: None
        self.outage = self._judge.verdict(time.monotonic())

    def start(self, listener: Callable[[Outage], None]) -> None:
        """The listener gets each new verdict, in order, and must not wait for anything."""
        with self._changed:
            self._listener = listener
            listener(self.outage)
        threading.Thread(target=self._watch, name="monitor", daemon=True).start()

    def rewire(self, substrate: Substrate, ports: Mapping[str, Iterable[Port]]) -> None:
        """`ports` are those of the connected switches."""
        with self._changed:
            self._wire(substrate)
            self._judge.rewire(substrate)
            for switch in ports.keys() & substrate.nodes.keys():
                self._introduce(switch, ports[switch])
            self._publish()

    def _wire(self, substrate: Substrate) -> None:
        self._size = len(substrate.nodes)
        self._links = {(end, link.port_at(end)): key for key, link in substrate.links.items() for end in key}
        self._port_at.update({(end, key): port for (end, port), key in self._links.items()})

    def _introduce(self, switch: str, ports: Iterable[Port]) -> None:
        links = {self._links.get((switch, port.number)): port.signal for port in ports}
        self._judge.connect(switch, {key: signal for key, signal in links.items() if key})

    def switch_health(self, name: str) -> Health:
        outage = self.outage
        return Health.DOWN if name in outage.down else Health.UNKNOWN if name in outage.away else Health.UP

    def link_health(self, key: Hop) -> Health:
        return Health.DOWN if key in self.outage.down else Health.UP if key in self._judge.working else Health.UNKNOWN

    # From os-ken's thread. A lost carrier goes from here straight to the switches.

    def connect(self, switch: str, ports: Iterable[Port]) -> None:
        with self._changed:
            self._introduce(switch, ports)
            self._publish()

    def disconnect(self, switch: str) -> None:
        with self._changed:
            self._judge.disconnect(switch)
            self._publish()

    def update_port(self, switch: str, port: Port, exists: bool) -> None:
        if key := self._links.get((switch, port.number)):
            with self._changed:
                signal = port.signal if exists else Signal.NO_CARRIER
                self._judge.report(switch, key, signal)
                self._alarmed |= signal is not Signal.LIVE
                self._publish()

    def _publish(self) -> None:
        before, self.outage = self.outage, self._judge.verdict(time.monotonic())
        self._changed.notify()
        if self.outage != before:
            self._listener(self.outage)
            for resource, sentence in self.outage.down.items():
                if resource not in before.down:
                    log.warning("%s", sentence)
            for resource in before.down.keys() - self.outage.down.keys():
                if len(self.outage.away) < self._size:
                    log.info("%s is up", called(resource))

    # On a thread of its own

    def _watch(self) -> None:
        while True:
            with self._changed:
                self._await_work()
                alarmed, self._alarmed = self._alarmed, False
                suspects = set(self._judge.suspects)
            cut = set()
            # A dead switch says nothing, and its connection may stay open for long.
            self._hail(list(self._switches if alarmed else self._hails))
            if alarmed or suspects:
                cut = self._probe(suspects)
            with self._changed:
                self._hails = {s: (to, box) for s, (to, box) in self._hails.items() if not (box.replies or to.closed)}
                self._judge.mute = frozenset(self._hails)
                self._judge.cut(cut, time.monotonic())
                for switch in self._judge.dead - self._judge.mute:
                    if self._switches[switch].in_step:
                        self._judge.revive(switch)
                self._publish()

    def _await_work(self) -> None:
        recheck_at = time.monotonic() + RECHECK_SECONDS
        while not self._alarmed:
            judge = self._judge
            unsettled = judge.suspects or judge.mute or judge.dead - self.outage.away
            due = recheck_at if unsettled else judge.review_at
            if due is not None and due <= time.monotonic():
                return
            self._changed.wait(due and due - time.monotonic())

    def _hail(self, switches: Iterable[str]) -> None:
        for switch in switches:
            is_asked = switch in self._hails and self._hails[switch][1].is_asked
            if not is_asked and (session := self._switches[switch].session):
                self._hails[switch] = session, session.ask(codec.barrier())

    def _probe(self, suspects: Collection[Hop]) -> set[Hop]:
        """The links on which an end receives nothing, not even a frame sent to it.

        BFD also gives up on a link that is merely flooded, or whose switch was held up for a moment.
        """
        ends = [(switch, key) for key in suspects for switch in key]
        started = time.monotonic()
        before = self._counts(self._ask_counts(ends))
        for switch, key in ends:
            if session := self._switches[switch].session:
                session.ask(codec.probe(self._port_at[switch, key]))
        # An answer to this shows that the probe has left.
        asked = self._ask_counts(ends)
        sent = self._counts({end: asked[end] for end in before.keys() & asked.keys()})
        time.sleep(PROBE_SECONDS)
        after = self._counts(self._ask_counts(sent))
        late = {key for (switch, key), (_, inbox) in asked.items() if inbox.replies and (switch, key) not in sent}
        for session, inbox in self._hails.values():
            session.await_reply(inbox, started + MUTE_SECONDS - time.monotonic())
        return {key for (switch, key), frames in after.items() if frames == before[switch, key]} - late

    def _ask_counts(self, ends: Iterable[_End]) -> dict[_End, _Question]:
        return {
            (switch, key): (session, session.ask(codec.count_request(self._port_at[switch, key])))
            for switch, key in ends
            if switch not in self._judge.mute and (session := self._switches[switch].session)
        }

    @staticmethod
    def _counts(asked: Mapping[_End, _Question]) -> dict[_End, int]:
        """The frames received at each end whose switch answers about as soon as the first."""
        give_up = time.monotonic() + FIRST_ANSWER_SECONDS
        while time.monotonic() < give_up and not any(inbox.replies for _, inbox in asked.values()):
            if all(session.closed for session, _ in asked.values()):
                break
            time.sleep(0.001)
        deadline = time.monotonic() + ANSWER_SECONDS
        return {
            end: codec.frames_received(inbox.replies[0])
            for end, (session, inbox) in asked.items()
            if session.await_reply(inbox, deadline - time.monotonic())
        }
