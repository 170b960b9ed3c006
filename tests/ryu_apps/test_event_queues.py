"""What a slow or stuck app loses, who waits for it, and what the log says."""

import logging
import threading
import tracemalloc
from types import SimpleNamespace

import pytest
from os_ken.base.app_manager import OSKenApp
from os_ken.controller import ofp_event
from os_ken.ofproto import ofproto_parser, ofproto_v1_3, ofproto_v1_3_parser

from secvne_ctl.ryu import apps, event_queues
from tests.support.processes import wait_for

SWITCH = SimpleNamespace(ofproto=ofproto_v1_3, ofproto_parser=ofproto_v1_3_parser)
ROOM = 2_000_000


def packet_in(number, length=60):
    head = bytes.fromhex("040a000000000000 ffffffff00000000 0000000000000000 0001000c80000004 0000000100000000 0000")
    data = bytearray(head + bytes(length))
    return ofp_event.ofp_msg_to_ev(ofproto_parser.msg(SWITCH, 4, 10, len(data), number, data))


class Note:
    """An event that one app sends another."""


class Slow(OSKenApp):
    def __init__(self):
        super().__init__()
        self.may_go, self.handled = threading.Event(), []
        for kind in (ofp_event.EventOFPPacketIn, ofp_event.EventOFPStateChange, Note):
            self.register_handler(kind, self.handle)

    def handle(self, event):
        self.may_go.wait()
        self.handled.append(event)

    def finish(self):
        self.may_go.set()
        self.stop()
        return self.handled


@pytest.fixture
def start(monkeypatch, caplog):
    caplog.set_level(logging.INFO)
    monkeypatch.setattr(event_queues, "BYTES_PER_KIND", ROOM)
    started = []

    def start(kind=Slow):
        started.append(app := kind())
        event_queues.replace_queue(app)
        app.start()
        return app

    yield start
    for app in started:
        app.finish()


def test_a_slow_app_gets_a_burst_whole_and_in_order(start, caplog):
    app, burst = start(), [packet_in(n) for n in range(400)]
    for event in burst:
        app._send_event(event, None)
    app.events.report()
    assert (app.finish(), caplog.messages) == (burst, [])


@pytest.mark.parametrize("length", [60, 9000])
def test_a_flood_takes_bounded_memory_crowds_out_no_other_kind_and_is_counted(start, caplog, length):
    app = start()
    tracemalloc.start()
    for number in range(1000):
        app._send_event(packet_in(number, length), None)
    used, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    app._send_event(change := ofp_event.EventOFPStateChange(SWITCH), None)
    app.events.report()
    *kept, last = app.finish()
    assert (used < 1.05 * ROOM, last) == (True, change)
    assert caplog.messages == [
        f"app Slow has lost events, since its queue is full: {1000 - len(kept)} EventOFPPacketIn"
    ]


class Lossless(Slow):
    NEEDS_EVERY_EVENT = True


@pytest.mark.parametrize(("kind", "make"), [(Slow, Note), (Lossless, lambda: packet_in(0))])
def test_another_app_waits_for_a_slow_one_and_a_switch_for_one_that_needs_every_event(start, kind, make):
    app = start(kind)
    sender = threading.Thread(target=lambda: [app._send_event(make(), None) for _ in range(1000)])
    sender.start()
    wait_for(lambda: app.events.qsize() > 400)
    sender.join(0.05)
    assert sender.is_alive()
    app.may_go.set()
    sender.join()
    assert len(app.finish()) == 1000


def test_no_app_waits_for_a_stuck_one_and_the_log_tells_its_story_once(start, caplog, monkeypatch):
    monkeypatch.setattr(event_queues, "STUCK_SECONDS", 0.1)
    app = start()
    for _ in range(1000):
        app._send_event(Note(), None)
    app.events.report()
    app.events.report()
    app.may_go.set()
    wait_for(app.events.empty)
    app.events.report()
    stuck, lost, recovered = caplog.messages
    line = Slow.handle.__code__.co_firstlineno + 1
    assert stuck == f"app Slow is stuck: handle has not returned from Note in 0.1 s, and is at {__file__}:{line}"
    assert lost.endswith(f": {1000 - len(app.finish())} Note")
    assert recovered == "app Slow has recovered, with 0 events waiting"


def test_an_app_that_never_takes_its_events_is_told_why(caplog, monkeypatch):
    monkeypatch.setattr(event_queues, "STUCK_SECONDS", 0)
    (queue := event_queues.EventQueue("Deaf")).report()
    assert not caplog.messages
    queue.offer(Note(), None)
    queue.report()
    assert "app Deaf is stuck: it takes no events; see that its start() calls super().start()" in caplog.text


def test_a_request_to_an_app_that_does_not_run_fails_at_once():
    with pytest.raises(LookupError, match="no app switches runs to answer"):
        apps.send_request(OSKenApp(), SimpleNamespace(dst="switches"))
