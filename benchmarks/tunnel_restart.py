"""The silence in a ping when a node's fastd is killed: long after its last handshake, and just after it.

sudo .venv/bin/python -m benchmarks.tunnel_restart [ROUNDS]
"""

import os
import signal
import statistics
import sys
import tempfile
import time
from pathlib import Path

from tests.support import namespaces
from tests.support.machines import Machine
from tests.support.processes import wait_for
from tests.support.site import HOLD_DOWN_SECONDS, await_traffic, session, two_nodes
from tests.support.traffic import Ping


def silence(machine: Machine) -> float:
    with Ping("h1", interval=0.01) as ping:
        os.kill(*machine.tunnels(), signal.SIGKILL)
        time.sleep(0.5)
        await_traffic()
    return ping.silence


def twice(machine: Machine) -> tuple[float, float]:
    wait_for(lambda: (now := session(machine)) and now["established"] > (HOLD_DOWN_SECONDS + 1) * 1000, 60)
    await_traffic()
    return silence(machine), silence(machine)


def main(rounds: str = "5") -> None:
    print("end       long after: median  worst   just after: median  worst   ratio")
    with namespaces.sandbox(), tempfile.TemporaryDirectory() as home, two_nodes(Path(home), bfd_ms=100) as site:
        for machine in (site.public, site.hidden):
            late, early = zip(*(twice(machine) for _ in range(int(rounds))), strict=True)
            columns = "".join(f"{statistics.median(each):19.1f} s{max(each):5.1f} s" for each in (late, early))
            print(f"{machine.name:7}{columns}{statistics.median(early) / statistics.median(late):8.1f}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
