"""The longest silence in a ping over a link with a detour, while no controller runs.

sudo .venv/bin/python -m benchmarks.detours [ROUNDS [NETWORKS]]

With several networks, all on the same two paths, it is the longest silence of any.
"""

import json
import signal
import statistics
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.outage import longest_silence, ping_sockets
from tests.support import namespaces
from tests.support.processes import Controller, Lab, wait_for
from tests.support.specs import pair, substrate

# Two ways from a to b. Each has a plain, an authenticated and an encrypted link.
WAYS = substrate(
    {
        f"{one}-{other}": {"bw": 1000, "sec": sec}
        for way in ("axyb", "apqb")
        for one, other, sec in zip(way, way[1:], (1, 1.2, 5), strict=False)
    },
    a={"cpu": 1000},
    b={"cpu": 1000},
)
FAULTS = {
    "none": ["restore"],
    "cut": ["cut", "{0}", "{1}"],
    "silent": ["cut", "{0}", "{1}", "--silent"],
    "switch": ["kill", "{2}"],
}


def way_in_use(controller: Controller, names: list[str]) -> list[str] | None:
    """The path that all take, if they are all whole."""
    networks = controller.get("/v1/vnrs", limit=len(names))["items"]
    routes = ((n["embedding"]["links"][0], "detour" if n["detoured"] else "working") for n in networks)
    paths = {tuple(route[role][0]["path"]) for route, role in routes}
    is_whole = not controller.unwell() and all(network["state"] == "active" for network in networks)
    return list(paths.pop()) if is_whole and len(paths) == 1 else None


def main(rounds: str = "9", count: str = "1") -> None:
    names, interval = [f"n{number}" for number in range(int(count))], 0.002 if count == "1" else 0.025
    with namespaces.sandbox(), tempfile.TemporaryDirectory() as home:
        (file := Path(home, "ways.json")).write_text(json.dumps(WAYS))
        flags = ("--substrate", file, "--state", home)
        with Lab("--no-cli", "--topology", file, bfd_ms=None) as lab:

            def meet(controller: Controller) -> None:
                lab.ovs("ovs-appctl", "bridge/reconnect")
                wait_for(lambda: not controller.unwell(), 60)

            with Controller(*flags) as controller:
                meet(controller)
                for name in names:
                    controller.post(pair(name, "a", "b", bw=1, detour=True)).raise_for_status()
                sockets = ping_sockets(controller, names)

            print("fault    median   worst   median / none")
            medians = []
            for fault, words in FAULTS.items():
                silences = []
                for number in range(int(rounds)):
                    controller = Controller(*flags)
                    try:
                        meet(controller)
                        way = wait_for(lambda: way_in_use(controller, names), 60)  # noqa: B023
                    finally:
                        controller.stop(signal.SIGKILL)
                    place = *way[number % 3 : number % 3 + 2], way[1 + number % 2]
                    with longest_silence(sockets, interval) as silence:
                        lab.fault(*(word.format(*place) for word in words))
                        time.sleep(1)
                    silences.append(1000 * silence.seconds)
                    lab.fault("restore")
                    wait_for(lambda: "Forwarding: false" not in lab.ovs("ovs-appctl", "bfd/show"))
                medians.append(median := statistics.median(silences))
                print(f"{fault:7} {median:4.0f} ms {max(silences):4.0f} ms {median / medians[0]:8.1f}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
