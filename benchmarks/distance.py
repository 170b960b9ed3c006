"""The outage of a protected network whose switches are far from the controller, beside its bound.

sudo .venv/bin/python -m benchmarks.distance [ROUNDS [MS/MS]...]
"""

import statistics
import sys
import time
from itertools import count

from benchmarks.outage import protected, recover
from tests.support import distance, namespaces
from tests.support.processes import Controller, Lab, wait_for
from tests.support.traffic import Ping

ROUND_TRIPS = ("0/0", "40/75", "80/140", "300/300")
# The links take turns, since one that fails again and again is held down for ever longer.
PLACES = [("pub1", "pub2"), ("tru1", "tru2"), ("pri1", "pri2")]
SETTLE_SECONDS = 2.5  # for the controller to measure the new distances

_numbers = count()


def outage(controller: Controller, lab: Lab, round_trips: list[int]) -> float:
    """In ms, for a silent cut. The backup side's switches are as far away as the nearer end."""
    number = next(_numbers)
    name, ends = f"n{number}", PLACES[number % len(PLACES)]
    controller.post(protected(name, *ends)).raise_for_status()
    nodes = namespaces.plugged_in(controller, name)["embedding"]["nodes"].values()
    far = {node["backup"]: min(round_trips) for node in nodes} | dict(zip(ends, round_trips, strict=True))
    with distance.lab_round_trips(controller, lab, {switch: ms for switch, ms in far.items() if ms}):
        time.sleep(SETTLE_SECONDS)
        with Ping(f"{name}.h1") as ping:
            lab.fault("cut", *ends, "--silent")
            wait_for(lambda: "failed over" in controller.events(name))
    controller.delete(name)
    recover(controller, lab)
    return 1000 * ping.silence


def main(rounds: str = "3", *pairs: str) -> None:
    print("round trips    median    worst    bound")
    with namespaces.sandbox(), Controller() as controller, Lab("--no-cli", bfd_ms=None) as lab:
        for pair in pairs or ROUND_TRIPS:
            round_trips = list(map(int, pair.split("/")))
            outages = [outage(controller, lab, round_trips) for _ in range(int(rounds))]
            median, bound = statistics.median(outages), 200 + 3 * max(round_trips)
            print(f"{pair:>8} ms {median:6.0f} ms {max(outages):5.0f} ms {bound:5} ms", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
