"""Traffic from host 1 to host 2 of the network `t`, and its counters."""

import re
import time

import pytest

from tests.support.datagrams import Datagram
from tests.support.processes import wait_for
from tests.support.traffic import Link, Tap


def datagram(port, size=64):
    [frame] = Datagram(1, 2, 4, "udp", (port, 9)).frames(1, body=port.to_bytes(2) + b"\0\x09counted".ljust(size - 2))
    return frame


def send(frames):
    sender = Tap("t.h1")
    for frame in frames:
        sender.send(frame)
        time.sleep(0.001)


def check_link_counters(api, is_metered=True):
    """Compares a link's counters with what leaves its first switch. A metered one is sent over 4 Mbit/s."""
    route = api.network("t")["embedding"]["links"][0]
    links = [Link(*path["path"][:2]) for path in route["working"] + route.get("detour", [])]
    size = 1400 if is_metered else 64
    send(datagram(port, size) for port in range(400))
    carried = sum(len(each.received(b"counted", seconds=0.2)) for each in links)

    def counted():
        forth = api.get("/v1/vnrs/t/traffic")["links"][0]
        return forth["packets"] >= carried and forth

    # The host says a few things of its own, and a busy machine loses some frames before the switch.
    forth = wait_for(counted, 5)
    assert 0 < carried <= forth["packets"] <= carried + 12, (carried, forth)
    assert forth["dropped_packets"] in (range(1, 413 - carried) if is_metered else [0]), (carried, forth)
    assert forth["bytes"] == pytest.approx(carried * (size + 34), abs=2000)


def scraped_drops(api):
    lines = api.call("GET", "/metrics").text.splitlines()
    found = (re.fullmatch(r'secvne_dropped_packets_total\{network="t",reason="(\w+)"\} (.+)', line) for line in lines)
    return {each[1]: float(each[2]) for each in found if each}
