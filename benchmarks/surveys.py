"""What it costs the controller to keep measuring its switches and links, while nothing else happens.

sudo .venv/bin/python -m benchmarks.surveys [SWITCHES...]
"""

import contextlib
import json
import sys
import tempfile
import time
from pathlib import Path

import networkx as nx

from benchmarks.bridges import Bridges
from benchmarks.scale import cpu_seconds
from secvne_ctl import load_substrate
from secvne_ctl.control.measurements import NEWLY_TIMED_AT_ONCE
from tests.support import namespaces
from tests.support.processes import Controller, wait_for
from tests.support.specs import substrate

WATCH_SECONDS = 12


def share_of_a_core(switches: int) -> float:
    graph = nx.connected_watts_strogatz_graph(switches, 4, 0.2, seed=1)
    offered = substrate({f"s{a}-s{b}": {} for a, b in graph.edges})
    with namespaces.sandbox(), tempfile.TemporaryDirectory() as home, contextlib.ExitStack() as running:
        (file := Path(home, "substrate.json")).write_text(json.dumps(offered))
        controller = running.enter_context(Controller("--substrate", file))
        Bridges(load_substrate(offered), Path(home), running)
        wait_for(lambda: not controller.unwell(), 60)
        time.sleep(3 + len(graph.edges) / NEWLY_TIMED_AT_ONCE)
        before = cpu_seconds(controller)
        time.sleep(WATCH_SECONDS)
        return (cpu_seconds(controller) - before) / WATCH_SECONDS


def main(*sizes: str) -> None:
    print("switches   links   share of a core")
    for switches in map(int, sizes or (10, 200)):
        print(f"{switches:8} {2 * switches:7} {share_of_a_core(switches):17.1%}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
