"""The longest silence in a ping across each kind of failure, beside that of the same ping with no failure.

sudo .venv/bin/python -m benchmarks.outage [ROUNDS [FAULT]...]
"""

import contextlib
import selectors
import socket
import statistics
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator
from itertools import count, cycle, islice, pairwise
from types import SimpleNamespace

from tests.support import namespaces
from tests.support.processes import Controller, Lab, wait_for
from tests.support.specs import link, node, request
from tests.support.traffic import Ping

CROWD = 50
WATCH_SECONDS = 2.5  # long enough for healing, which must not interrupt again
# A fault strikes in turn a plain link, an authenticated and an encrypted one, or a switch or cloud at its end.
PLACES = [("pub1", "pub2", "public"), ("tru1", "tru2", "trusted"), ("pri1", "pri2", "private")]
FAULTS = {
    "none": ["restore"],
    "cut": ["cut", "{0}", "{1}"],
    "silent": ["cut", "{0}", "{1}", "--silent"],
    "switch": ["kill", "{1}"],
    "cloud": ["kill", "{2}"],
}


def protected(name: str, a: str, b: str) -> dict:
    """Both working copies are in one cloud, so that none of their own links reports the loss of that cloud."""
    ends = {"a": node(1, at=a, avail=2, cpu=0.1), "b": node(2, at=b, avail=2, cpu=0.1)}
    return request(name, link("a", "b", bw=1), disjoint="cloud", **ends)


def strike(lab: Lab, fault: str, place: tuple[str, ...]) -> None:
    lab.fault(*(word.format(*place) for word in FAULTS[fault]))
    time.sleep(WATCH_SECONDS)


def recover(controller: Controller, lab: Lab) -> None:
    lab.fault("restore")
    wait_for(lambda: not controller.unwell(), 60)


def one_network(controller: Controller, lab: Lab, fault: str) -> Iterator[float]:
    for number, place in zip(count(), cycle(PLACES)):
        name = f"{fault}{number}"
        controller.post(protected(name, *place[:2])).raise_for_status()
        namespaces.plugged_in(controller, name)
        with Ping(f"{name}.h1") as ping:
            strike(lab, fault, place)
        assert ping.interruptions == (fault != "none"), f"{ping.interruptions} interruptions"
        controller.delete(name)
        recover(controller, lab)
        yield ping.silence


def many_networks(controller: Controller, lab: Lab, fault: str) -> Iterator[float]:
    """The longest silence of any, each time that the link is cut which serves them all."""
    names = [f"n{number}" for number in range(CROWD)]
    for name in names:
        controller.post(protected(name, *PLACES[0][:2])).raise_for_status()
    sockets = ping_sockets(controller, names)
    while True:
        wait_for(lambda: all(controller.network(name)["state"] == "active" for name in names), 60)
        paths = [n["embedding"]["links"][0][n["serving"]][0]["path"] for n in map(controller.network, names)]
        [(place, users)] = Counter(tuple(sorted(hop)) for path in paths for hop in pairwise(path)).most_common(1)
        assert users == CROWD, f"healing has left only {users} networks on one link"
        # With 200 host ports to poll, the userspace datapath would drop more pings than these even with no fault.
        with longest_silence(sockets, 0.025) as silence:
            strike(lab, fault, place)
        wait_for(lambda: all(controller.network(name)["state"] == "active" for name in names), 60)
        recover(controller, lab)
        yield silence.seconds


def ping_sockets(controller: Controller, names: list[str]) -> list[socket.socket]:
    """One in host 1 of each of these networks."""
    wait_for(lambda: {f"{name}.h1" for name in names} <= set(namespaces.named()), 300)
    sockets = []
    for name in names:
        namespaces.plugged_in(controller, name)
        with namespaces.inside(f"{name}.h1"):
            sockets.append(socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP))
    return sockets


@contextlib.contextmanager
def longest_silence(sockets: list[socket.socket], interval: float) -> Iterator[SimpleNamespace]:
    """Pings host 2 through the block. Afterwards, `seconds` is the longest that any socket went without a reply."""
    replies: dict[socket.socket, list[float]] = {each: [] for each in sockets}
    stop, found = threading.Event(), SimpleNamespace()
    (pinging := threading.Thread(target=ping_all, args=(replies, interval, stop))).start()
    try:
        time.sleep(1)
        began = time.monotonic()
        yield found
    finally:
        ended = time.monotonic()
        stop.set()
        pinging.join()
    times = ([began, *(time for time in some if began < time < ended), ended] for some in replies.values())
    found.seconds = max(later - earlier for some in times for earlier, later in pairwise(some))


def ping_all(replies: dict[socket.socket, list[float]], interval: float, stop: threading.Event) -> None:
    """The sockets take turns, evenly over each interval."""
    with selectors.DefaultSelector() as selector:
        for each in replies:
            selector.register(each, selectors.EVENT_READ, each)
        due = time.monotonic()
        for sender in cycle(replies):
            if stop.is_set():
                return
            sender.sendto(bytes.fromhex("0800f7ff00000000"), ("10.0.0.2", 0))
            due = max(due + interval / len(replies), time.monotonic() - interval)
            for key, _ in selector.select(0):
                receive(key.data, replies)
            while (left := due - time.monotonic()) > 0:
                for key, _ in selector.select(left):
                    receive(key.data, replies)


def receive(receiver: socket.socket, replies: dict[socket.socket, list[float]]) -> None:
    if receiver.recv(64)[20] == 0:  # an echo reply, and not the host's own word that it cannot reach the other
        replies[receiver].append(time.monotonic())


def main(rounds: str = "20", *names: str) -> None:
    scenarios = {fault: (one_network, fault) for fault in FAULTS}
    scenarios |= {f"{fault}-{CROWD}": (many_networks, fault) for fault in ("none", "cut", "silent")}
    print("fault       median   worst   median / first of its kind")
    first = {}
    with namespaces.sandbox(), Controller() as controller, Lab("--no-cli", bfd_ms=None) as lab:
        for name in names or scenarios:
            measure, fault = scenarios[name]
            silences = [silence * 1000 for silence in islice(measure(controller, lab, fault), int(rounds))]
            median = statistics.median(silences)
            ratio = median / first.setdefault(measure, median)
            print(f"{name:10} {median:4.0f} ms {max(silences):4.0f} ms {ratio:8.1f}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
