"""What the switches count, and what each path of a split link carries."""

import json
import time

import pytest

from tests.support.datagrams import Datagram
from tests.support.processes import Controller, Lab, wait_for
from tests.support.specs import pair, substrate
from tests.support.traffic import Link, Tap, iperf

# A link of 4 Mbit/s between p and q has 9.5% of it over r.
SUBSTRATE = substrate({"p-q": {"bw": 3.62}, "p-r": {"bw": 0.38}, "r-q": {"bw": 0.38}})


@pytest.fixture(scope="module")
def clouds(sandbox, tmp_path_factory):
    topology = tmp_path_factory.mktemp("counters") / "substrate.json"
    topology.write_text(json.dumps(SUBSTRATE))
    with Controller("--substrate", topology) as controller, Lab("--topology", topology, "--no-cli") as lab:
        wait_for(lambda: not controller.unwell(), 30)
        yield controller, lab


def datagram(port, size=64):
    [frame] = Datagram(1, 2, 4, "udp", (port, 9)).frames(1, body=port.to_bytes(2) + b"\0\x09counted".ljust(size - 2))
    return frame


def send(frames):
    sender = Tap("t.h1")
    for frame in frames:
        sender.send(frame)
        time.sleep(0.001)


@pytest.mark.datapath
@pytest.mark.parametrize(
    ("demands", "paths"),
    [({"bw": 0.1}, 1), ({"bw": 4}, 2), ({"bw": 0.1, "detour": True}, 1), ({"bw": 0, "detour": True}, 1)],
    ids=["one path", "split", "detour", "best effort"],
)
def test_a_links_counters_say_what_arrived_and_what_was_dropped(deploy, api, demands, paths):
    assert len(deploy(pair("t", "p", "q", **demands))["embedding"]["links"][0]["working"]) == paths
    receiver = Tap("t.h2")
    send(datagram(port, 1400) for port in range(400))
    arrived = sum(frame[23] == 17 for frame in receiver.received(b"counted"))

    def counted():
        forth = api.get("/v1/vnrs/t/traffic")["links"][0]
        return forth["packets"] + forth["dropped_packets"] >= 400 and forth

    # The host says a few things of its own.
    forth = wait_for(counted, 5)
    assert 0 < arrived <= forth["packets"] <= arrived + 12
    assert 400 - arrived <= forth["dropped_packets"] <= 412 - arrived
    assert forth["bytes"] == pytest.approx(arrived * 1434, abs=2000)


def test_many_connections_are_spread_by_the_shares_of_the_paths(deploy):
    deploy(pair("t", "p", "q", bw=4))
    sender, wide, narrow = Tap("t.h1"), Link("p", "q"), Link("p", "r")
    for first in range(1, 8000, 4):
        sender.send(*(datagram(port, 16) for port in range(first, first + 4)))
        time.sleep(0.001)
    on_wide, on_narrow = (len(each.received(b"counted")) for each in (wide, narrow))
    assert on_wide + on_narrow > 6000
    # The tolerance of 1/256, and three standard deviations.
    assert on_narrow / (on_wide + on_narrow) == pytest.approx(0.095, abs=0.014)


@pytest.mark.datapath
def test_one_connection_gets_what_is_reserved_on_its_path_and_no_more(deploy):
    deploy(pair("t", "p", "q", bw=4))
    narrow = Link("p", "r")
    send(datagram(port) for port in range(1, 200))
    port = int.from_bytes(narrow.received(b"counted")[0][38:40])
    began = time.monotonic()
    send([datagram(port, 1400)] * 500)
    kbit = 8 * 1434 * len(narrow.received(b"counted", seconds=0.1)) / 1000
    assert 120 < kbit <= 380 * (time.monotonic() - began) + 120


def test_one_tcp_connection_fills_the_path_that_it_is_given(deploy):
    deploy(pair("t", "p", "q", bw=4))
    wide, narrow = Link("p", "q"), Link("p", "r")
    rate = iperf("t.h1", "t.h2", "10.0.0.2", "--time", 2, "--congestion", "cubic")
    assert rate > 0.7 * (3.62 if wide.labelled() > narrow.labelled() else 0.38)
