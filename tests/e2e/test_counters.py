"""What the switches count, and what each path of a split link carries."""

import json
import time

import pytest

from tests.support.counters import check_link_counters, datagram, send
from tests.support.processes import Controller, Lab, wait_for
from tests.support.specs import pair, substrate
from tests.support.traffic import (
    Link,
    Tap,
    iperf,
)

# A link of 4 Mbit/s between p and q has 9.5% of it over r.
SUBSTRATE = substrate({"p-q": {"bw": 3.62}, "p-r": {"bw": 0.38}, "r-q": {"bw": 0.38}})


@pytest.fixture(scope="module")
def clouds(sandbox, tmp_path_factory):
    topology = tmp_path_factory.mktemp("counters") / "substrate.json"
    topology.write_text(json.dumps(SUBSTRATE))
    with Controller("--substrate", topology) as controller, Lab("--topology", topology, "--no-cli") as lab:
        wait_for(lambda: not controller.unwell(), 30)
        yield controller, lab


@pytest.mark.parametrize(
    "demands",
    [{"bw": 0.1}, {"bw": 0.1, "detour": True}, {"bw": 0, "detour": True}],
    ids=["one path", "detour", "best effort"],
)
def test_a_links_counters_say_what_it_carried_and_what_was_dropped(deploy, api, demands):
    deploy(pair("t", "p", "q", **demands))
    check_link_counters(api, is_metered=demands["bw"] > 0)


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
