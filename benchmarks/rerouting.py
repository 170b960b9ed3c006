"""How soon traffic is back on a link with no detour and no backup, on 25 switches.

sudo .venv/bin/python -m benchmarks.rerouting [ROUNDS [NETWORKS]]

Each round starts a new controller, and cuts the link in use twice. A cut is detected at once, so the silence is the
time to reroute. With several networks, all between the same switches, it is the longest silence of any.
"""

import statistics
import sys
import tempfile
import time

from benchmarks.outage import longest_silence, ping_sockets
from tests.support import namespaces
from tests.support.processes import ROOT, Controller, Lab, wait_for
from tests.support.specs import link, node, request

FILE = ROOT / "topologies/paper-25.yaml"


def far_ends(controller: Controller) -> list[str]:
    """The two switches with the most links, so that two cuts leave a path."""
    ends = [end for each in controller.get("/v1/substrate")["links"] for end in each["between"]]
    return sorted(sorted(set(ends)), key=ends.count)[-2:]


def main(rounds: str = "9", count: str = "1") -> None:
    names, interval = [f"n{number}" for number in range(int(count))], 0.002 if count == "1" else 0.025
    silences: dict[str, list[float]] = {"none": [], "first cut": [], "second cut": []}
    with namespaces.sandbox(), tempfile.TemporaryDirectory() as home:
        flags = ("--substrate", FILE, "--state", home)
        with Lab("--no-cli", "--topology", FILE, bfd_ms=None) as lab:
            with Controller(*flags) as controller:
                a, b = far_ends(controller)
                for name in names:
                    nodes = {"a": node(1, at=a, cpu=0.1), "b": node(2, at=b, cpu=0.1)}
                    controller.post(request(name, link("a", "b", 0.1), **nodes)).raise_for_status()
                lab.ovs("ovs-appctl", "bridge/reconnect")
                sockets = ping_sockets(controller, names)
            for _ in range(int(rounds)):
                with Controller(*flags) as controller:
                    lab.ovs("ovs-appctl", "bridge/reconnect")
                    wait_for(lambda: not controller.unwell(), 60)
                    for kind, found in silences.items():
                        path = controller.await_state(names[-1], "active")["embedding"]["links"][0]["working"][0][
                            "path"
                        ]
                        with longest_silence(sockets, interval) as silence:
                            if kind != "none":
                                lab.fault("cut", *path[:2])
                            time.sleep(1.5)
                        found.append(1000 * silence.seconds)
                lab.fault("restore")
                wait_for(lambda: "Forwarding: false" not in lab.ovs("ovs-appctl", "bfd/show"))
    print("fault        median   worst   median / none")
    for kind, found in silences.items():
        median = statistics.median(found)
        print(f"{kind:11} {median:4.0f} ms {max(found):4.0f} ms {median / statistics.median(silences['none']):8.1f}")


if __name__ == "__main__":
    main(*sys.argv[1:])
