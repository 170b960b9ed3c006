"""An admission, and reconciling after a restart, with 1,000 networks on the paper's 25 switches: this against another.

sudo .venv/bin/python -m benchmarks.restart OTHER_BIN [dummy] [emulated]

OTHER_BIN is the folder with the `ryu-manager` of an earlier secvne. The two take turns, on copies of one store.
"""

import contextlib
import shutil
import signal
import statistics
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.bridges import Bridges
from benchmarks.controller import TOPOLOGY, admission_ms, await_confirmed, grow, reconciling_seconds
from secvne_ctl import load_substrate
from tests.support import namespaces
from tests.support.processes import BIN, Controller, Lab, wait_for

NETWORKS, ROUNDS = 1000, 3


def compare(other: Path, home: Path) -> None:
    def started(version: Path) -> Controller:
        state = home / ("this" if version == BIN else "other")
        return Controller("--substrate", TOPOLOGY, "--state", state, bin_directory=version)

    figures: dict[Path, list[tuple[float, ...]]] = {other: [], BIN: []}
    for version in [other, BIN] * ROUNDS:
        # The switches must hold this version's rules, as they would when it is restarted.
        with started(version) as controller:
            wait_for(lambda: not controller.unwell(), 60)
            if not (home / "this").exists():
                list(grow(controller, (NETWORKS,)))
                shutil.copytree(home / "other", home / "this")
            await_confirmed(controller, NETWORKS)
            admission = admission_ms(controller)
            controller.stop(signal.SIGKILL)
        began = time.perf_counter()
        with started(version) as controller:
            figures[version].append((admission, time.perf_counter() - began, reconciling_seconds(controller, NETWORKS)))
    then, now = ([statistics.median(each) for each in zip(*rounds, strict=True)] for rounds in figures.values())
    for what, new, old in zip(
        ("an admission, in ms", "until it serves, in s", "reconciling, in s"), now, then, strict=True
    ):
        print(f"  {what:22} {new:6.2f} against {old:6.2f}: {new / old:.2f}", flush=True)


def main(other: str, *kinds: str) -> None:
    for kind in kinds or ("dummy", "emulated"):
        with namespaces.sandbox(), tempfile.TemporaryDirectory() as home, contextlib.ExitStack() as running:
            if kind == "dummy":
                Bridges(load_substrate(TOPOLOGY), Path(home), running)
            else:
                running.enter_context(Lab("--topology", TOPOLOGY, "--no-cli", bfd_ms=None))
            print(f"{kind} switches:")
            compare(Path(other), Path(home))


if __name__ == "__main__":
    main(*sys.argv[1:])
