"""What one TCP connection gets of a virtual link's bandwidth, over each link class.

sudo .venv/bin/python -m benchmarks.bandwidth [CONGESTION_CONTROL [SECONDS]]
"""

import sys

from tests.support import namespaces
from tests.support.processes import Controller, Lab
from tests.support.specs import LINK_CLASSES, pair
from tests.support.traffic import iperf

BANDWIDTHS = (1, 5, 20, 100)


def main(congestion_control: str = "cubic", seconds: str = "10") -> None:
    flags = ("--congestion", congestion_control, "--time", seconds)
    with namespaces.sandbox(), Controller() as controller, Lab("--no-cli", bfd_ms=None):
        print(f"{'Mbit/s':10}", *(f"{bw:5}" for bw in BANDWIDTHS))
        for kind, ends in LINK_CLASSES.items():
            shares = []
            for bw in BANDWIDTHS:
                name = f"{kind}{bw}"
                controller.post(pair(name, *ends, bw=bw)).raise_for_status()
                namespaces.plugged_in(controller, name)
                shares.append(iperf(f"{name}.h1", f"{name}.h2", "10.0.0.2", *flags) / bw)
                controller.delete(name)
            print(f"{kind:10}", *(f"{share:5.0%}" for share in shares), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
