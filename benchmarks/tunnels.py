"""What a tunnel costs: one unmetered TCP connection over each link class, against a plain link.

sudo .venv/bin/python -m benchmarks.tunnels [ROUNDS [SECONDS]]
"""

import json
import os
import statistics
import sys
import tempfile
from collections import defaultdict
from pathlib import Path

from tests.support import namespaces
from tests.support.processes import Controller, Lab
from tests.support.specs import pair, substrate
from tests.support.traffic import iperf

SECS = {"plain": 1, "mac": 1.2, "encrypted": 5}


def processor_seconds(pids: list[int]) -> float:
    fields = (Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split() for pid in pids)
    return sum(int(each[11]) + int(each[12]) for each in fields) / os.sysconf("SC_CLK_TCK")


def main(rounds: int = 5, seconds: int = 4) -> None:
    rates, costs = defaultdict(list), defaultdict(list)
    with namespaces.sandbox(), tempfile.NamedTemporaryFile("w", suffix=".json") as file:
        json.dump(
            substrate({f"{name[0]}1-{name[0]}2": {"sec": sec, "bw": 100_000} for name, sec in SECS.items()}), file
        )
        file.flush()
        with Controller("--substrate", file.name) as controller, Lab("--topology", file.name, "--no-cli") as lab:
            for name in SECS:
                controller.post(pair(name, f"{name[0]}1", f"{name[0]}2", bw=0))
                namespaces.plugged_in(controller, name)
            switch = [int((lab.files / "ovs-vswitchd.pid").read_text())]
            tunnels = [int(path.read_text()) for path in lab.files.glob("?[12]-*.pid")]
            for name in [*SECS] * rounds:
                before = processor_seconds(switch), processor_seconds(tunnels)
                rates[name].append(rate := iperf(f"{name}.h1", f"{name}.h2", "10.0.0.2", "--time", seconds))
                used = processor_seconds(switch) - before[0], processor_seconds(tunnels) - before[1]
                costs[name].append([each / (rate * seconds / 1000) for each in used])

    print("class      Mbit/s  of plain (least, most)  CPU seconds a Gbit: switch, both tunnel ends")
    for name in SECS:
        ratios = [rate / plain for rate, plain in zip(rates[name], rates["plain"], strict=True)]
        switch_cost, tunnel_cost = map(statistics.median, zip(*costs[name], strict=True))
        share = f"{statistics.median(ratios):8.0%} ({min(ratios):4.0%}, {max(ratios):4.0%})"
        print(f"{name:9} {statistics.median(rates[name]):7.0f}  {share}  {switch_cost:12.2f} {tunnel_cost:6.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
