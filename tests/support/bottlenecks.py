"""Links that really have only so many Mbit/s, by a token bucket that is not secvne's and knows no priorities."""

import contextlib
import json
import time
from functools import partial
from pathlib import Path

from tests.support.namespaces import inside
from tests.support.processes import run


@contextlib.contextmanager
def lab_link(lab, a, b, mbits):
    """A tunnel is limited on its gateways' wire, where its overhead counts, and a plain link on its ports."""
    with contextlib.ExitStack() as limits:
        for here, there in ((a, b), (b, a)):
            is_tunnel = (lab.files / f"{here}-{there}.pid").exists()
            end = (lab.fastd(f"{here}-{there}"), there) if is_tunnel else (None, f"{here}-{there}")
            limits.enter_context(_limited(*end, mbits))
        yield


@contextlib.contextmanager
def underlay(one, other, mbits):
    """All that the router sends to two machines."""
    with _limited(None, f"to-{one.name}", mbits), _limited(None, f"to-{other.name}", mbits):
        yield


@contextlib.contextmanager
def arriving(*hosts):
    """Gives a dictionary that, after the block, has the Mbit/s of frames that each host has received during it."""
    rates, before, began = {}, list(map(_received, hosts)), time.monotonic()
    yield rates
    seconds = time.monotonic() - began
    rates |= {host: 8e-6 * (_received(host) - count) / seconds for host, count in zip(hosts, before, strict=True)}


def queued(port, namespace=None):
    """The counters of a port's own queue: that for `reserved` frames, and that for `best effort`."""
    with _entered(namespace):
        qdiscs = json.loads(run("tc", "-json", "-statistics", "qdisc", "show", "dev", f"{port}.q").stdout)
    by_handle = {qdisc["handle"]: qdisc for qdisc in qdiscs}
    return {"reserved": by_handle["2:"], "best effort": by_handle["3:"]}


def _received(host):
    with inside(host):
        lines = Path("/proc/thread-self/net/dev").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.split()[0] == "eth0:")


@contextlib.contextmanager
def _limited(namespace, device, mbits):
    tc = partial(run, "tc", "qdisc")
    with _entered(namespace):
        tc("add", "dev", device, "root", "tbf", "rate", f"{mbits}mbit", "burst", "16kb", "latency", "50ms")
    try:
        yield
    finally:
        with _entered(namespace):
            tc("delete", "dev", device, "root")


def _entered(namespace):
    return inside(namespace) if namespace else contextlib.nullcontext()
