"""A bystander's outage when its link is cut: alone, and beside each thing that another tenant or the operator may do.

sudo .venv/bin/python -m benchmarks.isolation [ROUNDS [LOAD]...]
"""

import contextlib
import json
import re
import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from itertools import count, cycle
from pathlib import Path

from secvne_ctl.store.tenants import Tenants
from tests.support import namespaces
from tests.support.processes import Api, Controller, Lab, Program, run, wait_for
from tests.support.specs import crowded, link, node, port_ranges, request, substrate
from tests.support.traffic import Ping

SWITCHES = [f"s{number}" for number in range(14)]
LINKS = [(SWITCHES[n - step], switch) for step in (1, 2) for n, switch in enumerate(SWITCHES)]
NEIGHBOURS = 300
READERS = 50
READER = """
import http.client, sys, threading
def read():
    while True:
        connection = http.client.HTTPConnection("127.0.0.1", 8080)
        connection.request("GET", "/v1/vnrs/crowd", headers={"Authorization": f"Bearer {sys.argv[1]}"})
        answer = connection.getresponse()
        assert answer.status == 200 and answer.read()
for _ in range(int(sys.argv[2])):
    threading.Thread(target=read).start()
print("reading", flush=True)
"""


def offered(cpu: int = 10_000) -> str:
    return json.dumps(
        substrate({"-".join(ends): {"bw": 10_000} for ends in LINKS}, **{s: {"cpu": cpu} for s in SWITCHES})
    )


class Site:
    """The emulation follows only the bystander's tenant, so the other's hosts are never made."""

    def __init__(self, home: Path, running: contextlib.ExitStack) -> None:
        self.file = home / "substrate.json"
        self.file.write_text(offered())
        with contextlib.closing(Tenants(str(home))) as tenants:
            own, other = (tenants.create_token(name, admin=True) for name in ("bystander", "other"))
            tenants.set_quota("bystander", {"rate": None})
            (home / "token").write_text(tenants.create_token("bystander", admin=False))
        self.controller = running.enter_context(Controller("--substrate", self.file, "--state", home))
        self.controller.token = own
        self.other: Api = self.controller.seen_with(other)
        running.enter_context(Lab("--topology", self.file, "--no-cli", "--token-file", home / "token", bfd_ms=None))
        self._links, self._names = cycle(LINKS), (f"b{number}" for number in count())

    def outage(self) -> float:
        """In milliseconds. Each time, another link is cut, so that none is held down for long."""
        (a, b), name = next(self._links), next(self._names)
        self.controller.post(
            request(name, link("a", "b", 1), a=node(1, at=a), b=node(2, at=b, avail=1))
        ).raise_for_status()
        namespaces.plugged_in(self.controller, name)
        with Ping(f"{name}.h1") as ping:
            time.sleep(0.1)
            run("ip", "link", "set", f"{a}-{b}", "down")
            time.sleep(0.1)
        assert "failed over" in self.controller.events(name)
        self.controller.delete(name)
        run("ip", "link", "set", f"{a}-{b}", "up")
        return 1000 * ping.silence

    def answer_time(self) -> float:
        started = time.perf_counter()
        self.controller.get("/healthz")
        return 1000 * (time.perf_counter() - started)

    def add_neighbours(self) -> None:
        for number, (a, b) in zip(range(NEIGHBOURS), cycle(LINKS)):
            self.other.post(
                request(f"n{number}", link("a", "b", 1), a=node(1, at=a), b=node(2, at=b))
            ).raise_for_status()


@contextlib.contextmanager
def repeating(action: Callable[[], object]) -> Iterator[None]:
    stop = threading.Event()

    def repeat() -> None:
        while not stop.is_set():
            action()

    (thread := threading.Thread(target=repeat)).start()
    try:
        yield
        assert thread.is_alive(), "the load has ended"
    finally:
        stop.set()
        thread.join()


@contextlib.contextmanager
def alone(_: Site) -> Iterator[None]:
    yield


def with_acl(rules: list[dict]) -> dict:
    """A network with a node on every switch."""
    return request("acl", **{switch: node(n, at=switch) for n, switch in enumerate(SWITCHES, 1)}) | {"acl": rules}


def largest_acl() -> dict:
    """Each rule takes the most flows that one can. On all switches, that is near the limit."""
    targets = [f"t{number}" for number in range(1000)]
    wanted = with_acl([{"action": "allow", "to": name, "protocol": "tcp", "port": "1-65534"} for name in targets])
    wanted["nodes"][SWITCHES[0]]["hosts"] += [
        {"name": name, "ip": f"10.1.{n // 250}.{n % 250 + 1}/8"} for n, name in enumerate(targets)
    ]
    return wanted


@contextlib.contextmanager
def acl_changing(site: Site) -> Iterator[None]:
    """It goes in, and is then replaced by an update, over and over."""
    wanted = largest_acl()
    site.other.post(wanted).raise_for_status()

    def replace() -> None:
        time.sleep(0.5)
        if site.other.network("acl")["state"] == "active":
            wanted["acl"].reverse()
            site.other.call("PUT", "/v1/vnrs/acl", json=wanted).raise_for_status()

    with repeating(replace):
        yield


@contextlib.contextmanager
def acl_in_place(site: Site) -> Iterator[None]:
    started, rules = time.perf_counter(), site.other.post(largest_acl()).json()["rules"]
    wait_for(lambda: site.other.network("acl")["state"] == "active", 1200, pause=0.5)
    memory = re.findall(r"VmRSS:\s+(\d+)", Path(f"/proc/{site.controller.process.pid}/status").read_text())[0]
    seconds = time.perf_counter() - started
    print(f"({rules:,} rules were in after {seconds:.0f} s; the controller has {int(memory) >> 10} MB)")
    yield


@contextlib.contextmanager
def reloads(site: Site) -> Iterator[None]:
    """Each changes every switch, and so has every network looked at."""
    site.add_neighbours()
    capacities = count(10_001)

    def reload() -> None:
        site.file.write_text(offered(next(capacities)))
        site.other.call("POST", "/v1/substrate/reload").raise_for_status()

    with repeating(reload):
        yield


@contextlib.contextmanager
def slow_channel(site: Site) -> Iterator[None]:
    """Each switch's control channel gets 2 Mbit/s each way."""
    site.add_neighbours()
    site.other.post(with_acl(port_ranges(30)))
    site.other.await_state("acl", "active")
    run("ip", "link", "set", "lo", "mtu", 1500, "gso_max_size", 1500)
    run("tc", "qdisc", "add", "dev", "lo", "root", "handle", "1:", "htb")
    ports = re.findall(r"connected from \S+:(\d+)", site.controller.output)
    for number, (port, end) in enumerate(((port, end) for port in ports for end in ("sport", "dport")), 1):
        run("tc", "class", "add", "dev", "lo", "parent", "1:", "classid", f"1:{number}", "htb", "rate", "2mbit")
        run(
            "tc",
            "filter",
            "add",
            "dev",
            "lo",
            "protocol",
            "ip",
            "u32",
            "match",
            "ip",
            end,
            port,
            "0xffff",
            "flowid",
            f"1:{number}",
        )
    yield


@contextlib.contextmanager
def read_back(site: Site) -> Iterator[None]:
    with slow_channel(site), repeating(lambda: site.other.get("/v1/audit")):
        yield


@contextlib.contextmanager
def reads(site: Site) -> Iterator[None]:
    site.other.post(crowded("crowd", 10_000, at=SWITCHES[0])).raise_for_status()
    site.other.await_state("crowd", "active")
    # The readers stand for other machines, so they yield the processor.
    with Program("nice", "-n", 19, sys.executable, "-c", READER, site.other.token, READERS, until="reading") as readers:
        yield
        assert "Error" not in readers.output, readers.output


LOADS = {load.__name__: load for load in (alone, acl_changing, acl_in_place, reloads, reads, slow_channel, read_back)}


def main(rounds: str = "15", *names: str) -> None:
    print("load            outage: median   worst   median / alone   /healthz: median   worst")
    first = None
    for name in names or LOADS:
        with namespaces.sandbox(), tempfile.TemporaryDirectory() as home, contextlib.ExitStack() as running:
            site = Site(Path(home), running)
            with LOADS[name](site):
                outages, answers = zip(*((site.outage(), site.answer_time()) for _ in range(int(rounds))), strict=True)
            median = statistics.median(outages)
            first = first or median
            outage = f"{median:11.0f} ms {max(outages):4.0f} ms {median / first:16.1f}"
            print(f"{name:15} {outage} {statistics.median(answers):15.0f} ms {max(answers):4.0f} ms", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
