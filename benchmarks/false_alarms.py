"""How often a healthy emulation is taken for broken: idle, and with every link class and both cores flooded.

sudo .venv/bin/python -m benchmarks.false_alarms [SECONDS [idle|saturated]...]
"""

import re
import sys
import time
from itertools import product

from tests.support import namespaces
from tests.support.processes import Controller, Lab
from tests.support.specs import LINK_CLASSES, pair
from tests.support.traffic import floods

# Several senders on one link bring it more than its receiving end takes in, so that BFD's own packets are dropped.
FLOODS = {"tcp": ("--parallel", 4, "--bidir"), "large": ("--udp",), "small": ("--udp", "--length", 64)}
# iperf3 gives up when its own connection has been crowded out for long, so the floods are started afresh.
BOUT_SECONDS = 60


def main(seconds: str = "600", *loads: str) -> None:
    print("load        BFD gave up   taken for down   taken for lossy")
    for load in loads or ("idle", "saturated"):
        with namespaces.sandbox(), Controller() as controller, Lab("--no-cli", bfd_ms=None) as lab:
            flags = {}
            for (kind, ends), flood in product(LINK_CLASSES.items(), FLOODS):
                flags[name := f"{kind}-{flood}"] = FLOODS[flood]
                controller.post(pair(name, *ends, bw=0)).raise_for_status()
                namespaces.plugged_in(controller, name)
            before = bfd_flaps(lab)
            for done in range(0, int(seconds), BOUT_SECONDS):
                with floods(flags if load == "saturated" else {}):
                    time.sleep(min(BOUT_SECONDS, int(seconds) - done))
            flaps = (bfd_flaps(lab) - before) // 2
            down, lossy = (len(re.findall(rf"WARNING link \S+ {how}", controller.output)) for how in ("is", "loses"))
            print(f"{load:10} {flaps:12} {down:16} {lossy:17}", flush=True)


def bfd_flaps(lab: Lab) -> int:
    """Each end of a link counts a flap on the way down, and another on the way up."""
    listing = lab.vsctl("--bare", "--columns=bfd_status", "list", "Interface").split()
    return sum(int(word.partition("=")[2]) for word in listing if word.startswith("flap_count="))


if __name__ == "__main__":
    main(*sys.argv[1:])
