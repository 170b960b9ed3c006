"""The longest silence in a ping across each kind of failure, beside that of the same ping with no failure.

sudo .venv/bin/python -m benchmarks.outage [ROUNDS [FAULT]...]
"""

import select
import socket
import statistics
import sys
import threading
import time
from collections.abc import Callable
from itertools import pairwise

from secvne_ctl.openflow.health import MAX_HOLD_SECONDS
from tests.support import namespaces
from tests.support.processes import Controller, Lab, wait_for
from tests.support.specs import link, node, request
from tests.support.traffic import Ping

CROWD = 50
# Each fault in turn strikes a plain link, an authenticated and an encrypted one, or a switch or cloud at its end.
PLACES = [("pub1", "pub2", "public"), ("tru1", "tru2", "trusted"), ("pri1", "pri2", "private")]
FAULTS = {
    "none": lambda a, b, cloud: ["restore"],
    "cut": lambda a, b, cloud: ["cut", a, b],
    "silent": lambda a, b, cloud: ["cut", a, b, "--silent"],
    "switch": lambda a, b, cloud: ["kill", b],
    "cloud": lambda a, b, cloud: ["kill", cloud],
}


def protected(name: str, a: str, b: str, **demands: object) -> dict:
    """Both working copies are in one cloud, so that none of their own links reports the loss of that cloud."""
    ends = {"a": node(1, at=a, avail=2, cpu=0.1), "b": node(2, at=b, avail=2, cpu=0.1)}
    return request(name, link("a", "b", bw=1), disjoint="cloud", **ends) | demands


def one_network(controller: Controller, lab: Lab, place: tuple[str, ...], fault: Callable) -> tuple[float, int]:
    controller.post(protected("t", *place[:2])).raise_for_status()
    namespaces.plugged_in(controller, "t")
    with Ping("t.h1") as ping:
        lab.fault(*fault(*place))
        time.sleep(3)  # long enough for healing, which must not interrupt again
    return ping.silence, ping.interruptions


def many_networks(controller: Controller, lab: Lab, place: tuple[str, ...], fault: Callable) -> tuple[float, int]:
    """The longest silence of any. `ping` spins between requests, so one thread pings for all, every 10 ms."""
    sockets = []
    for number in range(CROWD):
        controller.post(protected(f"n{number}", *place[:2])).raise_for_status()
    for number in range(CROWD):
        namespaces.plugged_in(controller, f"n{number}")
        with namespaces.inside(f"n{number}.h1"):
            sockets.append(socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_ICMP))
    replies = {each: [] for each in sockets}
    stop = threading.Event()

    def ping() -> None:
        while not stop.is_set():
            due = time.monotonic() + 0.01
            for each in sockets:
                each.sendto(bytes.fromhex("0800f7ff00000000"), ("10.0.0.2", 0))
            while (left := due - time.monotonic()) > 0:
                for each in select.select(sockets, [], [], left)[0]:
                    each.recv(64)
                    replies[each].append(time.monotonic())

    pinging = threading.Thread(target=ping)
    pinging.start()
    time.sleep(0.5)
    lab.fault(*fault(*place))
    time.sleep(3)
    stop.set()
    ended = time.monotonic()
    pinging.join()
    for each in sockets:
        each.close()
    return max(b - a for times in replies.values() for a, b in pairwise([*times, ended])), 1


def main(rounds: str = "20", *names: str) -> None:
    scenarios = {name: (one_network, fault) for name, fault in FAULTS.items()}
    scenarios |= {f"{name}-{CROWD}": (many_networks, FAULTS[name]) for name in ("none", "cut", "silent")}
    print("fault       median   worst   x none   interrupted twice")
    quiet = {}
    with namespaces.sandbox(), Controller() as controller, Lab("--no-cli") as lab:
        for name in names or scenarios:
            measure, fault = scenarios[name]
            results = []
            for number in range(int(rounds)):
                results.append(measure(controller, lab, PLACES[number % len(PLACES)], fault))
                for network in controller.names():
                    controller.delete(network)
                lab.fault("restore")
                wait_for(lambda: not controller.unwell() and not namespaces.named(), MAX_HOLD_SECONDS + 20)
            silences = [silence * 1000 for silence, _ in results]
            median = statistics.median(silences)
            ratio = median / quiet.setdefault(measure, median)
            twice = sum(interruptions > 1 for _, interruptions in results) if measure is one_network else "-"
            print(f"{name:10} {median:4.0f} ms {max(silences):4.0f} ms {ratio:8.1f} {twice:>19}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
