"""What one TCP connection gets of a virtual link's bandwidth: alone, and beside a best-effort neighbour.

sudo .venv/bin/python -m benchmarks.bandwidth [CONGESTION_CONTROL [SECONDS [meters|neighbours|nodes...]]]
"""

import contextlib
import json
import sys
import tempfile
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path

from tests.support import bottlenecks, namespaces
from tests.support.processes import Controller, Lab, wait_for
from tests.support.site import plug_in, two_nodes
from tests.support.specs import LINK_CLASSES, pair, substrate
from tests.support.traffic import floods, iperf

BANDWIDTHS = (1, 5, 20, 100)
LINK, RESERVED = 20, 15
SECS = {"plain": 1, "mac": 1.2, "encrypted": 5}
NEIGHBOURS = {"TCP": (), "UDP flood": ("--udp", "--length", 1200), "small UDP flood": ("--udp", "--length", 18)}
CHAIN = dict(zip(SECS, pairwise("abcd"), strict=True))

Flags = Sequence[object]


def meters(flags: Flags) -> None:
    with Controller() as controller, Lab("--no-cli", bfd_ms=None):
        print(f"{'Mbit/s':10}", *(f"{bw:5}" for bw in BANDWIDTHS))
        for kind, ends in LINK_CLASSES.items():
            shares = []
            for bw in BANDWIDTHS:
                with network(controller, name := f"{kind}{bw}", ends, bw):
                    shares.append(tcp(name, flags) / bw)
            print(f"{kind:10}", *(f"{share:5.0%}" for share in shares), flush=True)


def neighbours(flags: Flags) -> None:
    """Over each class, and then over all three in a row, with a neighbour of its own on each hop."""
    with chain(LINK) as (controller, lab), contextlib.ExitStack() as made:
        for kind, ends in CHAIN.items():
            made.enter_context(bottlenecks.lab_link(lab, *ends, LINK))
            made.enter_context(network(controller, kind, ends, 0))
        for kind, ends in (CHAIN | {"all three": ("a", "d")}).items():
            with network(controller, name := f"kept-{''.join(ends)}", ends, RESERVED):
                compare(controller, kind, name, [kind] if kind in CHAIN else list(CHAIN), flags)


def nodes(flags: Flags) -> None:
    with tempfile.TemporaryDirectory() as home, two_nodes(Path(home), bfd_ms=100, bw=LINK) as site:
        site.controller.delete("t")
        for name, bw in (("kept", RESERVED), ("rest", 0)):
            plug_in(site, name, bw)
        with bottlenecks.underlay(site.public, site.hidden, LINK):
            compare(site.controller, "two nodes", "kept", ["rest"], flags)


def compare(controller: Controller, title: str, reserved: str, others: Sequence[str], flags: Flags) -> None:
    alone = tcp(reserved, flags)
    print(f"{title}: alone {alone:.1f} Mbit/s; best effort alone {tcp(others[0], flags):.1f}", flush=True)
    for load, load_flags in NEIGHBOURS.items():
        with floods(dict.fromkeys(others, load_flags)), bottlenecks.arriving(*(f"{n}.h2" for n in others)) as rest:
            beside = tcp(reserved, flags)
        failed = controller.unwell() or set(controller.events(reserved)) - {"admitted", "attached"}
        print(f"  beside {load}: {beside / alone:.0%}; best effort {min(rest.values()):.1f}", failed or "", flush=True)


def tcp(name: str, flags: Flags) -> float:
    return iperf(f"{name}.h1", f"{name}.h2", "10.0.0.2", *flags)


@contextlib.contextmanager
def chain(bw: float) -> Iterator[tuple[Controller, Lab]]:
    links = {"-".join(ends): {"bw": bw, "sec": SECS[kind]} for kind, ends in CHAIN.items()}
    with tempfile.TemporaryDirectory() as home:
        (file := Path(home, "chain.json")).write_text(json.dumps(substrate(links)))
        with Controller("--substrate", file) as controller, Lab("--topology", file, "--no-cli", bfd_ms=None) as lab:
            wait_for(lambda: not controller.unwell())
            yield controller, lab


@contextlib.contextmanager
def network(controller: Controller, name: str, ends: Sequence[str], bw: float) -> Iterator[None]:
    controller.post(pair(name, *ends, bw=bw)).raise_for_status()
    namespaces.plugged_in(controller, name)
    yield
    controller.delete(name)


PARTS = {part.__name__: part for part in (meters, neighbours, nodes)}


def main(congestion_control: str = "cubic", seconds: str = "10", *parts: str) -> None:
    for part in parts or PARTS:
        with namespaces.sandbox():
            PARTS[part](("--congestion", congestion_control, "--time", seconds))


if __name__ == "__main__":
    main(*sys.argv[1:])
