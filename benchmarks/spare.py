"""How long a client goes without Redis when a cold spare takes over, beside how long Podman alone needs to start it.

sudo .venv/bin/python -m benchmarks.spare [ROUNDS]
"""

import contextlib
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

from tests.support import namespaces
from tests.support.podman import Podman
from tests.support.processes import run, wait_for
from tests.support.redis import answers
from tests.support.site import DATABASE, shop, three_nodes


def until_answered(event: Callable[[], object]) -> float:
    """The seconds from an event until a new connection gets an answer. The client tries every 20 ms."""
    began = time.monotonic()
    event()
    while not answers("web", DATABASE, 0.02):
        assert time.monotonic() < began + 60
    return time.monotonic() - began


def main(rounds: str = "5") -> None:
    times = {"podman start, alone": [], "the machine dies": [], "the container is killed": [], "it is restarted": []}
    alone, machine_dies, killed, restarted = times.values()
    with (
        namespaces.sandbox(),
        tempfile.TemporaryDirectory() as folder,
        three_nodes(Path(folder), bfd_ms=100) as site,
        contextlib.ExitStack() as made,
    ):
        sides = {"working": (site.home, Podman(site.home)), "backup": (site.us, Podman(site.us))}
        site.api.post(shop())
        run("ip", "netns", "add", "web")
        site.eu.node("attach", "shop", "web", "--netns", "web")
        for machine, podman in sides.values():
            made.callback(podman.remove_all)
            for name in ("db", "idle"):
                podman.create_redis(name)
            machine.node("attach", "shop", "db", "--container", "db")

        def serving():
            wait_for(
                lambda: (n := site.api.network("shop"))["state"] == "active" and n["ready"] and not n["change"], 200
            )
            time.sleep(2)
            assert answers("web", DATABASE, 2)
            return sides[site.api.network("shop")["serving"]]

        for _ in range(int(rounds)):
            machine, podman = serving()
            began = time.monotonic()
            podman("start", "idle")
            alone.append(time.monotonic() - began)
            podman("stop", "idle")
            restarted.append(until_answered(partial(podman, "restart", "db")))
            killed.append(until_answered(partial(podman, "kill", "db")))

            machine, podman = serving()
            machine_dies.append(until_answered(partial(machine.power_off, podman.pid("db"))))
            machine.power_on()
            podman.forget_the_boot()
            site.up(machine)

    for what, seconds in times.items():
        median, worst, base = statistics.median(seconds), max(seconds), statistics.median(alone)
        print(f"{what:24} median {median:.2f} s, worst {worst:.2f} s, {median / base:.1f} times")


if __name__ == "__main__":
    main(*sys.argv[1:])
