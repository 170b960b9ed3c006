"""What a policy with 1,024 expansions costs to solve, against one of those expansions.

.venv/bin/python -m benchmarks.choices [SOLVER [SUBSTRATES]]
"""

import random
import statistics
import sys
import time

from secvne_ctl import Rejected, embed, load_request, load_substrate
from secvne_ctl.spec.topology.generator import generate

NODES = 10
SHAPES = {
    "no links": [],
    "five pairs": [(n, n + 1) for n in range(0, NODES, 2)],
    "a chain": [(n, n + 1) for n in range(NODES - 1)],
}
TIME_LIMIT = 60


def policy(links: list[tuple[int, int]], dice: random.Random | None) -> str:
    """Each node wants a secure switch or a trusted cloud. With dice, it has settled for one."""
    terms = [f"bw(n{a},n{b}) = {10 + a}" for a, b in links]
    for n in range(NODES):
        options = [f"sec(n{n}) >= 1.2", f"cloud(n{n}) >= 1.2"]
        terms += [f"cpu(n{n}) = {10 + n}", dice.choice(options) if dice else f"({' | '.join(options)})"]
    return " & ".join(terms)


def seconds(substrate: object, text: str, solver: str) -> float:
    started = time.perf_counter()
    try:
        embed(substrate, load_request({"policy": text}), solver, TIME_LIMIT)
    except Rejected as refusal:
        print(f"  rejected: {refusal.brief}")
    return time.perf_counter() - started


def main(solver: str = "milp", count: str = "15") -> None:
    substrates = [load_substrate(generate("random", seed=seed)) for seed in range(int(count))]
    seconds(substrates[0], "cpu(a) = 1", solver)
    print("links          one expansion   all 1,024   median ratio   worst")
    for name, links in SHAPES.items():
        one = [seconds(each, policy(links, random.Random(seed)), solver) for seed, each in enumerate(substrates)]
        whole = [seconds(each, policy(links, None), solver) for each in substrates]
        ratios = [a / b for a, b in zip(whole, one, strict=True)]
        medians = map(statistics.median, (one, whole, ratios))
        print(f"{name:14}", "{:11.3f} s {:9.3f} s {:14.1f}".format(*medians), f"{max(ratios):7.1f}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
