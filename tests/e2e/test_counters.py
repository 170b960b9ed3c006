"""What the switches count, and what each path of a split link carries."""

import json
import re
import time
from itertools import chain

import pytest

from tests.support.datagrams import Datagram
from tests.support.processes import Controller, Lab, wait_for
from tests.support.specs import link, mac, node, pair, request, substrate
from tests.support.traffic import (
    Link,
    Tap,
    advertisement_frame,
    arp_frame,
    iperf,
    raw_frame,
    tagged,
    udp6_frame,
    udp_frame,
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


def scraped(api):
    lines = api.call("GET", "/metrics").text.splitlines()
    found = (re.fullmatch(r'secvne_dropped_packets_total\{network="t",reason="(\w+)"\} (.+)', line) for line in lines)
    return {each[1]: float(each[2]) for each in found if each}


@pytest.mark.datapath
def test_each_dropped_frame_is_counted_once_by_its_reason_on_whichever_side_serves(deploy, api):
    acl = [{"action": "allow", "protocol": "tcp"}, {"action": "deny", "from": "h1", "protocol": "udp", "port": 9}]
    wanted = request("t", link("a", "b", 0), a=node(1, 3, avail=1), b=node(2)) | {"acl": acl}
    deploy(wanted)
    frames = {
        "forged_mac": [raw_frame(b"x", mac(3))],
        "forged_ip": [udp_frame(b"x", ip_src="10.0.0.3"), udp6_frame(b"x", "fd00::3")],
        "forged_arp": [arp_frame(mac(1), "10.0.0.3")] * 3,
        "forged_advertisement": [advertisement_frame("fd00::3")] * 4,
        "malformed": [tagged(tagged(udp_frame(b"x"), 1), 1)] * 5,
        "acl": [udp_frame(b"x")] * 6,
        "unknown_destination": [raw_frame(b"x", mac(1), mac(9))] * 7,
    }
    assert not any(api.get("/v1/vnrs/t/traffic")["drops"].values())

    def send_and_count(times):
        receiver = Tap("t.h2")
        send([*chain(*frames.values()), passing := raw_frame(b"honest", mac(1), mac(2))])
        assert set(receiver.received()) & {passing, *chain(*frames.values())} == {passing}
        expected = {reason: times * len(sent) for reason, sent in frames.items()}
        wait_for(lambda: scraped(api) == expected, 10)
        return expected

    for times in (1, 2):
        expected = send_and_count(times)
        traffic = api.get("/v1/vnrs/t/traffic")
        assert (traffic["drops"], traffic["forged_by"], traffic["unread"]) == (expected, {"h1": times * 10}, [])
        assert traffic["denied_by"] == [{"index": 1, "rule": "deny from h1 protocol udp port 9", "packets": times * 6}]
        assert api.call("POST", "/v1/vnrs/t/failover").status_code == 200

    # An update gives the network new rules, which count from 0. The metric goes on.
    assert api.call("PUT", "/v1/vnrs/t", json=wanted | {"acl": acl[1:]}).status_code == 200
    wait_for(lambda: not api.network("t")["change"])
    send_and_count(3)
    assert api.get("/v1/audit")["ok"]
