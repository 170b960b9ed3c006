"""The core's steps among simulated switches that are far away. Every frame and message is an event on a fake clock.

The switches run BFD at 30 ms, count frames, and answer as the prober would have them. Times are in seconds.
"""

import heapq
import itertools
from dataclasses import dataclass, field
from datetime import timedelta
from random import Random

from secvne_ctl import load_substrate
from secvne_ctl.control import effects, events, steps
from secvne_ctl.control.health import Signal
from secvne_ctl.control.probes import (
    Hail,
    Muted,
    PortId,
    Probe,
    Probed,
    SendWiringProbes,
    SurveyDue,
    WiringProbeArrived,
)
from secvne_ctl.control.readings import Reading
from secvne_ctl.control.state import Instant
from secvne_ctl.control.survey import SURVEY_SECONDS
from tests.support.core import START
from tests.support.specs import substrate

BFD_SECONDS, BFD_DOWN_SECONDS, BFD_MISSES = 0.03, 1.0, 3
BFD_STATES = {
    ("up", "down"): "down",
    ("down", "down"): "init",
    ("down", "init"): "up",
    ("init", "init"): "up",
    ("init", "up"): "up",
}
"""The next state of a port, by its own and that of the far end."""
TRAFFIC_SECONDS = 0.005
FRAME_BYTES = 100

PQ = ("p", "q")
NAMED = [(0, 0), (40, 75), (80, 140), (2, 60), (0, 300), (300, 0), (300, 300)]
"""Round trips to p and q, in ms. The first seeds of `far_apart` have these."""


@dataclass
class Delay:
    """One way. It keeps the order of what it carries."""

    least: float = 0.0002
    jitter: float = 0.0
    last: float = 0.0

    @property
    def most(self):
        return self.least + self.jitter

    def arrival(self, now, random):
        self.last = max(self.last, now + self.least + random.uniform(0, self.jitter))
        return self.last


@dataclass
class Switch:
    to: Delay = field(default_factory=Delay)
    back: Delay = field(default_factory=Delay)
    held_until: float = 0.0
    """Until then it neither sends frames nor answers."""
    is_heard: bool = True
    """Whether its control channel carries anything."""
    is_hailed: bool = False

    @property
    def round_trip(self):
        return self.to.most + self.back.most


@dataclass
class Port:
    """With the way from it to the far end."""

    delay: Delay = field(default_factory=Delay)
    holds: tuple[float, float] | None = None
    """The least and most seconds for which a queue, such as netem, keeps a frame before the port counts it."""
    refuses: float = 0.0
    """The share of frames that are dropped before they are counted."""
    loses: float = 0.0
    """And after."""
    runs_bfd: bool = True
    drops_bfd: bool = False
    sent: int = 0
    received: int = 0
    probes: int = 0
    bfd: str = "up"
    bfd_heard: float = 0.0


class Wan:
    """`links` are such as "p-q". Set the delays, and then `start`."""

    def __init__(self, random, *links, bw=1000):
        self.random, self.now = random, 0.0
        self.substrate = load_substrate(substrate({ends: {"bw": bw} for ends in links}))
        self.switches = {name: Switch() for name in self.substrate.nodes}
        self.ports = {ends: Port() for key in self.substrate.links for ends in (key, key[::-1])}
        self.state, _ = steps.start(self.substrate, (), (), frozenset(), "run", self._instant())
        self.down_at = {}
        """When each switch and link was first taken for down."""
        self.published = [{}]
        """Each value that the lossy links have had."""
        self.alarms = 0
        self._queue, self._order, self._timers = [], itertools.count(), {}

    def start(self, seconds=3):
        for name, ports in self.substrate.links_at.items():
            self._dispatch(events.Connected(name, [events.Port("link", number) for number in ports]))
        for ends in (ends for ends, port in self.ports.items() if port.runs_bfd):
            self.after(self.random.uniform(0, BFD_SECONDS), self._send_bfd, *ends)
        self.after(self.random.uniform(0, SURVEY_SECONDS), self._survey)
        self.run(seconds + self.random.random())

    def run(self, seconds):
        until = self.now + seconds
        while self._queue and self._queue[0][0] <= until:
            self.now, _, function, arguments = heapq.heappop(self._queue)
            function(*arguments)
        self.now = until

    def after(self, seconds, function, *arguments):
        self._at(self.now + seconds, function, *arguments)

    # The world

    def cut(self, *directions):
        for ends in directions:
            self.ports[ends].loses = 1

    def kill(self, name):
        self.switches[name].held_until = float("inf")

    def disconnect(self, name):
        self.switches[name].is_heard = False
        self._dispatch(events.Disconnected(name))

    def carry(self, here, there, rate, seconds=float("inf")):
        """A tenant sends so many frames a second, which may be a function of the time since it began."""
        began = self.now

        def send():
            frames = TRAFFIC_SECONDS * (rate(self.now - began) if callable(rate) else rate)
            if self.switches[here].held_until <= self.now:
                self._send(here, there, int(frames + self.random.random()))
            if self.now < began + seconds:
                self.after(TRAFFIC_SECONDS, send)

        send()

    # Frames

    def _send(self, here, there, count, bfd=None):
        port = self.ports[here, there]
        left = self._spared(count, port.refuses)
        if port.holds:
            for _ in range(left):
                self.after(self.random.uniform(*port.holds), self._leave, here, there, 1, bfd)
        else:
            self._leave(here, there, left, bfd)

    def _leave(self, here, there, left, bfd):
        port = self.ports[here, there]
        port.sent += left
        if arriving := self._spared(left, port.loses):
            self._at(port.delay.arrival(self.now, self.random), self._receive, there, here, arriving, bfd)

    def _spared(self, count, share):
        return sum(self.random.random() >= share for _ in range(count)) if share else count

    def _receive(self, here, there, count, bfd):
        port = self.ports[here, there]
        port.received += count
        if bfd:
            port.bfd_heard = self.now
            self.after(BFD_MISSES * BFD_SECONDS, self._expire_bfd, here, there, self.now)
            self._set_bfd(here, there, BFD_STATES.get((port.bfd, bfd), port.bfd))

    def _send_bfd(self, here, there, last=0.0):
        port = self.ports[here, there]
        if port.bfd == "up" or self.now - last >= BFD_DOWN_SECONDS:
            last = self.now if port.bfd != "up" else 0.0
            if not port.drops_bfd and self.switches[here].held_until <= self.now:
                self._send(here, there, 1, port.bfd)
        self.after(BFD_SECONDS * self.random.uniform(0.75, 1), self._send_bfd, here, there, last)

    def _expire_bfd(self, here, there, heard):
        if self.ports[here, there].bfd_heard == heard and self.ports[here, there].bfd == "up":
            self._set_bfd(here, there, "down")

    def _set_bfd(self, here, there, state):
        port = self.ports[here, there]
        was_up, port.bfd = port.bfd == "up", state
        if was_up != (port.bfd == "up"):
            self.alarms += was_up
            signal = Signal.SILENT if was_up else Signal.LIVE
            number = self.substrate.port(here, there)
            self._tell(here, self._dispatch, events.PortChanged(here, number, events.Port("link", number, signal)))

    # The control channels

    def _ask(self, name, function, *arguments):
        """Have the switch do this, once the message has reached it and it is not held up."""
        switch = self.switches[name]

        def arrive():
            if switch.is_heard:
                self._at(max(self.now, switch.held_until), function, *arguments)

        self._at(switch.to.arrival(self.now, self.random), arrive)

    def _tell(self, name, function, *arguments):
        switch = self.switches[name]
        if switch.is_heard and switch.held_until < float("inf"):
            self._at(switch.back.arrival(max(self.now, switch.held_until), self.random), function, *arguments)

    def _probe(self, probe):
        here, readings = probe.switch, {key: [] for key in probe.ports}

        def poll(asked, probes):
            counted = {}
            for key in probe.ports:
                port = self.ports[here, there := key[key[0] == here]]
                counted[key] = port.received, port.sent, port.sent * FRAME_BYTES, probes, port.probes
                port.probes += probes
                self._send(here, there, probes)
            self._tell(here, answer, asked, counted)

        def answer(asked, counted):
            for key, counts in counted.items():
                readings[key].append(Reading(asked, self.now, *counts))
            if all(len(each) == len(probe.polls) for each in readings.values()):
                self._dispatch(Probed(probe, readings))

        at = self.now
        for pause, probes in probe.polls:
            at += pause
            self._at(at, self._ask, here, poll, at, probes)

    def _send_wiring_probes(self, here, checks):
        for number, check in checks.items():
            key = self.substrate.links_at[here][number]
            port = self.ports[here, there := key[key[0] == here]]
            left = self._spared(3, port.refuses)
            port.sent += left
            if count := self._spared(left, port.loses):
                at, receiver = (
                    port.delay.arrival(self.now, self.random),
                    PortId(there, self.substrate.port(there, here)),
                )
                self._at(at, self._receive, there, here, count, None)
                self._at(
                    at, self._tell, there, self._dispatch, WiringProbeArrived(PortId(here, number), check, receiver)
                )

    def _hail(self, name, patience):
        switch, hail = self.switches[name], set()

        def lose_patience():
            if "answered" not in hail:
                hail.add("mute")
                self._dispatch(Muted(name))

        def answer():
            switch.is_hailed = False
            hail.add("answered")
            if "mute" in hail:
                self._dispatch(Muted(name, is_over=True))

        if not switch.is_hailed:
            switch.is_hailed = True
            self._ask(name, self._tell, name, answer)
            self.after(patience, lose_patience)

    # The controller

    def _survey(self):
        self._dispatch(SurveyDue())
        self.after(SURVEY_SECONDS, self._survey)

    def _ring(self, timer):
        if self._timers.get(timer.key) is timer:
            self._dispatch(timer.event)

    def _dispatch(self, event):
        self.state, caused = steps.step(self.state, event, self._instant())
        for resource in self.state.outage.down:
            self.down_at.setdefault(resource, self.now)
        if self.state.outage.lossy != self.published[-1]:
            self.published.append(self.state.outage.lossy)
        for effect in caused:
            match effect:
                case Probe():
                    self._probe(effect)
                case SendWiringProbes(name, checks):
                    self._ask(name, self._send_wiring_probes, name, checks)
                case Hail(patience):
                    for name, seconds in patience.items():
                        self._hail(name, seconds)
                case effects.Install(name):
                    self._ask(name, self._tell, name, self._dispatch, events.Answered(name, {}))
                case effects.SetTimer(key, at):
                    self._timers[key] = effect
                    if at is not None:
                        self._at(max(at, self.now), self._ring, effect)

    def _at(self, time, function, *arguments):
        heapq.heappush(self._queue, (time, next(self._order), function, arguments))

    def _instant(self):
        return Instant(self.now, START + timedelta(seconds=self.now))


def far_apart(seed, *links, is_triangle=True):
    """Each switch has its own round trip, unevenly split and with jitter. The substrate says nothing of delays.

    In a triangle, no link is longer than the way by the controller.
    """
    wan = Wan(random := Random(seed), *(links or ["p-q", "q-r", "p-r"]))
    named = dict(zip(PQ, NAMED[seed], strict=True)) if seed < len(NAMED) else {}
    for name, switch in wan.switches.items():
        seconds = named.get(name, random.choice([10, 100, 300]) * random.random()) / 1000
        share, jitter = random.uniform(0.2, 0.8), random.uniform(0, 0.3)
        switch.to, switch.back = (_delay(seconds * part, jitter) for part in (share, 1 - share))
    for key in wan.substrate.links:
        longest = min(0.3, sum(wan.switches[end].round_trip for end in key)) if is_triangle else 0.3
        seconds = longest * random.random() / 2
        for ends in (key, key[::-1]):
            wan.ports[ends].delay = _delay(seconds, random.uniform(0, 0.1))
    return wan


def _delay(seconds, jitter):
    return Delay(0.0002 + seconds * (1 - jitter), 0.0005 + seconds * jitter)
