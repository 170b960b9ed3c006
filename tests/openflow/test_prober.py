"""The prober on a real session. The test is the switch, and also stands in for os-ken's thread that reads."""

import asyncio
import socket
import struct
from types import SimpleNamespace

import pytest
from os_ken.ofproto import ofproto_v1_3 as ofp

from secvne_ctl.control.pacer import Pacer
from secvne_ctl.control.probes import Muted, Poll, Probe
from secvne_ctl.openflow.prober import Prober
from secvne_ctl.openflow.session import Session
from secvne_ctl.openflow.wire import Wire

PATIENCE = 0.02
HEADER = struct.Struct("!BBHI")
PORT = 7


class Switch:
    def __init__(self, near, far):
        self.events, self._far, self._wire = [], far, Wire(near)
        self.session = Session(SimpleNamespace(socket=self._wire, hang_up=lambda: None), Pacer())
        self.prober = Prober("p", self.session, self.events.append)
        self._sent = 0

    async def answer(self, barriers):
        """Deal with all messages up to that many barriers. It has only one port."""
        while barriers:
            _, kind, length, xid = HEADER.unpack(await asyncio.to_thread(self._far.recv, HEADER.size))
            body = self._far.recv(length - HEADER.size) if length > HEADER.size else b""
            if kind == ofp.OFPT_PACKET_OUT:
                self._sent += 1
            elif kind == ofp.OFPT_BARRIER_REQUEST:
                self._reply(ofp.OFPT_BARRIER_REPLY, xid)
                barriers -= 1
            elif body[8:12] == PORT.to_bytes(4):
                counters = struct.pack(ofp.OFP_PORT_STATS_PACK_STR, PORT, 5, self._sent, 0, 16 * self._sent, *[0] * 10)
                self._reply(ofp.OFPT_MULTIPART_REPLY, xid, body[:8] + counters)
            else:
                self._reply(ofp.OFPT_MULTIPART_REPLY, xid, body[:8])

    def read(self):
        self._reply(ofp.OFPT_ECHO_REQUEST, 0)
        self._wire.recv(HEADER.size)

    async def until(self, count):
        async with asyncio.timeout(20):
            while len(self.events) < count:
                await asyncio.sleep(0.005)
        return self.events

    def _reply(self, kind, xid, body=b""):
        self._far.sendall(HEADER.pack(ofp.OFP_VERSION, kind, HEADER.size + len(body), xid) + body)


@pytest.fixture
def run():
    async def with_switch(test):
        near, far = socket.socketpair()
        with near, far:
            switch = Switch(near, far)
            try:
                await test(switch)
            finally:
                switch.session.close()

    return lambda test: asyncio.run(with_switch(test))


def test_each_poll_reads_before_it_probes_and_a_missing_port_is_left_out(run):
    async def test(switch):
        probe = Probe("p", {("p", "q"): PORT, ("p", "r"): PORT + 1}, [Poll(0, 3), Poll(0.001)])
        probing = asyncio.create_task(switch.prober.probe(probe))
        await switch.answer(2)
        switch.read()
        await probing
        [(key, readings)] = switch.events[0].readings.items()
        assert (key, [each[2:] for each in readings]) == (("p", "q"), [(5, 0, 0, 3, 0), (5, 6, 96, 0, 3)])

    run(test)


def test_a_switch_is_mute_from_the_end_of_its_patience_until_it_answers_and_is_not_probed_meanwhile(run):
    async def test(switch):
        switch.prober.hail(PATIENCE)
        assert await switch.until(1) == [Muted("p")]
        await asyncio.wait_for(switch.prober.probe(Probe("p", {("p", "q"): PORT}, [Poll(0, 3)])), 20)
        await switch.answer(1)
        switch.read()
        assert await switch.until(2) == [Muted("p"), Muted("p", is_over=True)]

    run(test)


def test_it_is_not_silent_while_its_answer_waits_for_the_controller_to_read_it(run):
    async def test(switch):
        switch.session.send()
        await switch.answer(1)
        await asyncio.sleep(PATIENCE)
        assert switch.session.silence == 0

    run(test)
