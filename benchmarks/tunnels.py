"""What a tunnel costs: one best-effort TCP connection over each link class, against a plain link in the same run.

sudo .venv/bin/python -m benchmarks.tunnels [ROUNDS [SECONDS]]
"""

import contextlib
import os
import statistics
import sys
from collections import defaultdict

from benchmarks.bandwidth import CHAIN, chain, network, tcp
from secvne_ctl.tunnels import fastd
from tests.support import namespaces


def main(rounds: int = 5, seconds: int = 3) -> None:
    rates = defaultdict(list)
    # Their `bw` is more than the machine can carry.
    with namespaces.sandbox(), chain(100_000) as (controller, lab), contextlib.ExitStack() as made:
        for kind, ends in CHAIN.items():
            made.enter_context(network(controller, kind, ends, 0))
        ends = [lab.fastd("-".join(CHAIN["encrypted"][::way])) for way in (1, -1)]
        for _ in range(rounds):
            for kind in CHAIN:
                rates[kind].append(tcp(kind, ("--time", seconds)))
            for pid in ends:
                fastd.prioritise(pid)
            rates["encrypted, at real-time priority"].append(tcp("encrypted", ("--time", seconds)))
            for pid in ends:
                os.sched_setscheduler(pid, os.SCHED_BATCH, os.sched_param(0))

    for name, some in rates.items():
        ratios = [rate / plain for rate, plain in zip(some, rates["plain"], strict=True)]
        shares = f"{statistics.median(ratios):.0%} of plain ({min(ratios):.0%} to {max(ratios):.0%})"
        print(f"{name}: {statistics.median(some):.0f} Mbit/s, {shares}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
