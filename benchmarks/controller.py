"""One more admission, a restart and a takeover, as the networks on the paper's 25 switches grow in number.

sudo .venv/bin/python -m benchmarks.controller [sqlite] [postgresql]
"""

import contextlib
import math
import random
import signal
import statistics
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path

import requests

from tests.support import namespaces
from tests.support.postgres import Postgres
from tests.support.processes import ROOT, Controller, Lab, wait_for
from tests.support.specs import link, node, request

TOPOLOGY = ROOT / "topologies/paper-25.yaml"
SAMPLES = 40


def small(name: str, seed: int, hosts: bool = False) -> dict:
    """Two to four nodes in a row, one in five with a backup, and small enough for thousands to fit."""
    dice = random.Random(seed)
    nodes = {
        f"v{n}": node(*[n] * hosts, cpu=0.1, avail=dice.choice([0] * 8 + [1, 2])) for n in range(1, dice.randint(3, 5))
    }
    return request(name, *(link(f"v{n}", f"v{n + 1}", 0.1) for n in range(1, len(nodes))), **nodes)


def admission_ms(controller: Controller, hosts: bool = False) -> float:
    """The median from POST to 201, for the same requests every time."""
    times = []
    with requests.Session() as http:
        http.trust_env = False
        for seed in range(SAMPLES):
            started = time.perf_counter()
            assert http.post(f"{controller.url}/v1/vnrs", json=small("probe", seed, hosts)).status_code == 201
            times.append(time.perf_counter() - started)
            if hosts:
                namespaces.plugged_in(controller, "probe")
            controller.delete("probe")
            wait_for(lambda: not hosts or not namespaces.named())
            time.sleep(0.3 if hosts else 0.05)
    return 1000 * statistics.median(times)


def grow(controller: Controller, counts: tuple[int, ...]) -> Iterator[int]:
    for start, count in zip((0, *counts), counts, strict=False):
        for number in range(start, count):
            controller.post(small(f"n{number}", number)).raise_for_status()
        yield count


def await_confirmed(controller: Controller, count: int) -> None:
    """`/metrics` looks at every network, which would slow the controller down. So first a sample has to be active."""
    for number in range(count - 1, 0, -math.ceil(count / 10)):
        wait_for(lambda n=number: controller.network(f"n{n}")["state"] == "active", 120, pause=0.07)
    done = f'secvne_networks{{state="active"}} {count:.1f}'
    wait_for(lambda: done in controller.call("GET", "/metrics").text, 120, pause=0.12)


def reconciling_seconds(controller: Controller, count: int) -> float:
    """From the first switch's call, which Open vSwitch puts off for up to 8 s, until every network is active."""
    called = datetime.strptime(controller.expect(r"^(.*) INFO switch \S+ connected")[1], "%Y-%m-%d %H:%M:%S,%f")
    await_confirmed(controller, count)
    return time.time() - called.timestamp()


def sqlite(lab: Lab) -> None:
    with tempfile.TemporaryDirectory() as state, contextlib.ExitStack() as running:
        controller = running.enter_context(Controller("--substrate", TOPOLOGY, "--state", state))
        wait_for(lambda: not controller.unwell())
        first = None
        for count in grow(controller, (10, 100, 1000)):
            median = admission_ms(controller)
            first = first or median
            print(
                f"{count:5} networks: an admission takes {median:.0f} ms, {median / first:.2f} of the first", flush=True
            )
            if count == 10:
                print(f"{count:5} networks: with hosts, {admission_ms(controller, hosts=True):.0f} ms")
            controller.stop(signal.SIGKILL)
            started = time.perf_counter()
            restarted = running.enter_context(Controller("--substrate", TOPOLOGY, "--state", state))
            serving, controller.process = time.perf_counter(), restarted.process
            read = reconciling_seconds(restarted, count)
            print(f"{count:5} networks: a restart serves in {serving - started:.1f} s, then reconciles in {read:.1f} s")
        kinds = Counter(rule.partition("=")[0] for rules in lab.all_rules().values() for rule in rules)
        memory = next(
            line for line in Path(f"/proc/{controller.process.pid}/status").read_text().splitlines() if "VmRSS" in line
        )
        size = Path(state, "secvne.db").stat().st_size
        print(f"rules: {dict(kinds)}; {' '.join(memory.split())}; store: {size:,} bytes")


def postgresql(lab: Lab) -> None:
    for switch in lab.vsctl("list-br").split():
        lab.vsctl("set-controller", switch, "tcp:127.0.0.1:6653", "tcp:127.0.0.1:6654")
    for row in lab.vsctl("--bare", "--columns=_uuid", "list", "Controller").split():
        lab.vsctl("set", "Controller", row, "max_backoff=1000")
    with Postgres() as server, contextlib.ExitStack() as running:
        state = server.new_database()

        def start(number: int) -> Controller:
            ports = "--wsapi-port", 8080 + number, "--ofp-tcp-listen-port", 6653 + number
            started = running.enter_context(Controller("--substrate", TOPOLOGY, "--state", state, *ports))
            wait_for(lambda: started.get("/healthz")["switches"]["connected"] == 25)
            return started

        def takeover(old: Controller, new: Controller, number: int, count: int) -> str:
            old.process.send_signal(number)
            started = time.perf_counter()
            wait_for(lambda: new.call("GET", "/v1/vnrs/n0").ok, pause=0.02)
            serving = time.perf_counter() - started
            await_confirmed(new, count)
            old.stop(signal.SIGKILL)
            return f"serves in {serving:.1f} s, and has read every switch in {time.perf_counter() - started:.1f} s"

        active = start(0)
        for count in grow(active, (100, 1000)):
            killed = takeover(active, other := start(1), signal.SIGKILL, count)
            active.process = (again := start(0)).process
            frozen = takeover(other, again, signal.SIGSTOP, count)
            print(f"{count:5} networks: after a kill, the standby {killed}; after a freeze, it {frozen}", flush=True)


if __name__ == "__main__":
    with namespaces.sandbox(), Lab("--topology", TOPOLOGY, "--no-cli", bfd_ms=None) as emulation:
        for part in (sqlite, postgresql):
            if part.__name__ in (sys.argv[1:] or [part.__name__]):
                part(emulation)
