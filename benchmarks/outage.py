"""The longest silence in a ping across each kind of failure, beside that of the same ping with no failure.

sudo .venv/bin/python -m benchmarks.outage [ROUNDS [FAULT]...]
"""

import select
import socket
import statistics
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterator
from itertools import count, cycle, islice, pairwise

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
    sockets = []
    for name in names:
        namespaces.plugged_in(controller, name)
        with namespaces.inside(f"{name}.h1"):
            sockets.append(socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP))
    while True:
        wait_for(lambda: all(controller.network(name)["state"] == "active" for name in names), 60)
        paths = [n["embedding"]["links"][0][n["serving"]][0]["path"] for n in map(controller.network, names)]
        [(place, users)] = Counter(tuple(sorted(hop)) for path in paths for hop in pairwise(path)).most_common(1)
        assert users == CROWD, f"healing has left only {users} networks on one link"
        replies = {each: [] for each in sockets}
        stop = threading.Event()
        pinging = threading.Thread(target=ping_all, args=(replies, stop))
        pinging.start()
        time.sleep(0.5)
        strike(lab, fault, place)
        stop.set()
        ended = time.monotonic()
        pinging.join()
        wait_for(lambda: all(controller.network(name)["state"] == "active" for name in names), 60)
        recover(controller, lab)
        yield max(later - earlier for times in replies.values() for earlier, later in pairwise([*times, ended]))


def ping_all(replies: dict[socket.socket, list[float]], stop: threading.Event) -> None:
    """Every 25 ms. With 200 host ports to poll, the userspace datapath would drop more than that even with no fault."""
    while not stop.is_set():
        due = time.monotonic() + 0.025
        for each in replies:
            each.sendto(bytes.fromhex("0800f7ff00000000"), ("10.0.0.2", 0))
        while (left := due - time.monotonic()) > 0:
            for each in select.select(list(replies), [], [], left)[0]:
                each.recv(64)
                replies[each].append(time.monotonic())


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
