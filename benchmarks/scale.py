"""200 switches and 5,000 networks: an admission, a failure, a restart, and the controller's threads and memory.

sudo .venv/bin/python -m benchmarks.scale [NETWORKS...]
"""

import contextlib
import json
import os
import random
import signal
import statistics
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path

import networkx as nx

from benchmarks.bridges import Bridges
from benchmarks.controller import reconciling_seconds, small
from secvne_ctl import load_substrate
from tests.support import namespaces
from tests.support.processes import Controller, wait_for
from tests.support.specs import link, node, request, substrate

SWITCHES, HIT = 200, 40
GRAPH = nx.relabel_nodes(nx.connected_watts_strogatz_graph(SWITCHES, 4, 0.2, seed=1), "s{}".format)
SPARE = list(GRAPH.edges)[::150]
"""The links that are cut. They are not secure enough for any network but those that are to be hit."""


def offered() -> dict:
    links = {f"{a}-{b}": {"bw": 1000} for a, b in GRAPH.edges}
    for a, b in SPARE:
        links[f"{a}-{b}"]["sec"] = 0.5
    clouds = ("one", "two", "three")
    return substrate(links, **{f"s{n}": {"cpu": 1000, "cloud": clouds[n % 3]} for n in range(SWITCHES)})


def spread(name: str, seed: int) -> dict:
    """Or else all networks would gather on the same few switches."""
    wanted = small(name, seed, hosts=True)
    wanted["nodes"]["v1"]["at"] = random.Random(seed).choice(list(GRAPH))
    return wanted | {"links": [each | {"sec": 1} for each in wanted["links"]]}


def status(controller: Controller, field: str) -> int:
    lines = Path(f"/proc/{controller.process.pid}/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field))


def cpu_seconds(controller: Controller) -> float:
    return sum(map(int, Path(f"/proc/{controller.process.pid}/stat").read_text().split()[13:15])) / os.sysconf(
        "SC_CLK_TCK"
    )


def admission_ms(controller: Controller) -> float:
    times = []
    for seed in range(40):
        times.append(controller.post(spread("probe", seed)).elapsed.total_seconds())
        controller.delete("probe")
    return 1000 * statistics.median(times)


def failure_ms(controller: Controller, bridges: Bridges, a: str, b: str) -> tuple[float, float]:
    """For each network on a link that is cut, until it is healed: the time, and the controller's CPU time."""
    names = [f"hit{number}" for number in range(HIT)]
    for name in names:
        controller.post(request(name, link("a", "b", 0.1), a=node(1, at=a), b=node(2, at=b))).raise_for_status()
    before, cpu = controller.output.count(": healed"), cpu_seconds(controller)
    bridges.set_link(a, b, "down")
    wait_for(lambda: controller.output.count(": healed") > before, pause=0.02)
    started = time.perf_counter()
    wait_for(lambda: controller.output.count(": healed") == before + HIT, pause=0.02)
    seconds, cpu = (time.perf_counter() - started) / (HIT - 1), (cpu_seconds(controller) - cpu) / HIT
    bridges.set_link(a, b, "up")
    for name in names:
        controller.delete(name)
    wait_for(lambda: not controller.unwell())
    return 1000 * seconds, 1000 * cpu


def main(*counts: str) -> None:
    with namespaces.sandbox(), tempfile.TemporaryDirectory() as home, contextlib.ExitStack() as running:
        (file := Path(home, "substrate.json")).write_text(json.dumps(offered()))
        flags = ("--substrate", file, "--state", home, "--solver", "heuristic")
        controller, bridges = (
            running.enter_context(Controller(*flags)),
            Bridges(load_substrate(file), Path(home), running),
        )
        wait_for(lambda: not controller.unwell(), 60)
        first = None
        for start, count in pairwise((0, *map(int, counts or (100, 5000)))):
            for number in range(start, count):
                controller.post(spread(f"n{number}", number)).raise_for_status()
            failures = [failure_ms(controller, bridges, *ends) for ends in SPARE]
            healing, cpu = (statistics.median(each) for each in zip(*failures, strict=True))
            first = first or healing
            print(f"{count:5} networks: an admission takes {admission_ms(controller):.0f} ms")
            print(f"{count:5} networks: healing takes {healing:.0f} ms each, {healing / first:.2f} of the first")
            print(f"{count:5} networks: that is {cpu:.0f} ms of the controller's own CPU")
            idle = cpu_seconds(controller)
            time.sleep(10)
            threads, memory = status(controller, "Threads"), status(controller, "VmRSS") // 1024
            load = 10 * (cpu_seconds(controller) - idle)
            print(f"{count:5} networks: {threads} threads, {memory} MB, {load:.1f}% of a core at rest")

            controller.stop(signal.SIGKILL)
            started = time.perf_counter()
            controller = running.enter_context(Controller(*flags))
            serving = time.perf_counter()
            read = reconciling_seconds(controller, count)
            print(
                f"{count:5} networks: a restart serves in {serving - started:.1f} s, then reconciles in {read:.1f} s",
                flush=True,
            )
        print(f"store: {Path(home, 'secvne.db').stat().st_size:,} bytes")


if __name__ == "__main__":
    main(*sys.argv[1:])
