"""The longest silence in a ping over a link with a detour, while no controller runs.

sudo .venv/bin/python -m benchmarks.detours [ROUNDS [NETWORKS]]

Several networks are all on the same two paths. The last and every 20th before it have hosts, since the userspace
datapath cannot carry pings from hundreds of ports. It is then the longest silence of any of those.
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
from tests.support.specs import link, node, request, substrate

# Two ways from a to b. Each has a plain, an authenticated and an encrypted link.
WAYS = substrate(
    {
        f"{one}-{other}": {"bw": 1000, "sec": sec, "delay": delay}
        for delay, way in enumerate(("axyb", "apqb"))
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
    """The path that the last takes, once all are whole."""
    networks = controller.get("/v1/vnrs", limit=len(names))["items"]
    ways = {
        n["name"]: n["embedding"]["links"][0]["detour" if n["detoured"] else "working"][0]["path"] for n in networks
    }
    is_whole = not controller.unwell() and all(network["state"] == "active" for network in networks)
    return ways[names[-1]] if is_whole else None


def main(rounds: str = "9", count: str = "1") -> None:
    names = [f"n{number}" for number in range(int(count))]
    pinged = names[::-20]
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
                    hosts = {"a": node(1, at="a"), "b": node(2, at="b")} if name in pinged else {}
                    nodes = {"a": node(at="a"), "b": node(at="b")} | hosts
                    controller.post(request(name, link("a", "b", 1, detour=True), **nodes)).raise_for_status()
                sockets = ping_sockets(controller, pinged)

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
                    with longest_silence(sockets, 0.002 if count == "1" else 0.01) as silence:
                        lab.fault(*(word.format(*place) for word in words))
                        time.sleep(1)
                    silences.append(1000 * silence.seconds)
                    lab.fault("restore")
                    wait_for(lambda: "Forwarding: false" not in lab.ovs("ovs-appctl", "bfd/show"))
                medians.append(median := statistics.median(silences))
                print(f"{fault:7} {median:4.0f} ms {max(silences):4.0f} ms {median / medians[0]:8.1f}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
