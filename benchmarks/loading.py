"""How loading grows with a substrate's size, and what it costs to refuse input past a limit.

.venv/bin/python -m benchmarks.loading
"""

import contextlib
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from secvne_ctl import SpecError, load_substrate
from secvne_ctl.spec.topology.generator import generate
from secvne_ctl.spec.topology.writer import as_json, as_yaml
from tests.support.oversized import OVERSIZED

SIZES = (2_500, 25_000)
DEGREE = 6


def as_policy(substrate: dict) -> str:
    trust = {name: cloud["trust"] for name, cloud in substrate["clouds"].items()}
    nodes = (
        f"cpu({name})={node['cpu']} & sec({name})={node['sec']} & cloud({name})={trust[node['cloud']]}"
        for name, node in substrate["nodes"].items()
    )
    links = ("bw({0},{1})={bw} & sec({0},{1})={sec}".format(*link["between"], **link) for link in substrate["links"])
    return "\n& ".join([*nodes, *links])


def seconds_to_load(path: Path) -> float:
    started = time.perf_counter()
    load_substrate(path)
    return time.perf_counter() - started


def growth(directory: Path) -> None:
    substrates = [generate("random", size, probability=DEGREE / size) for size in SIZES]
    print(f"{'switches':16}", *(f"{size:9,}" for size in SIZES), "    ratio")
    for suffix, write in {"yaml": as_yaml, "json": as_json, "policy": as_policy}.items():
        times = []
        for substrate in substrates:
            (path := directory / f"s.{suffix}").write_text(write(substrate))
            times.append(seconds_to_load(path))
        print(f"{suffix:16}", *(f"{seconds:7.2f} s" for seconds in times), f"{times[1] / times[0]:9.1f}", flush=True)


def refusal(limit: str, path: str) -> None:
    """In a process of its own, whose peak memory includes the interpreter's."""
    started = time.perf_counter()
    with contextlib.suppress(SpecError):
        OVERSIZED[limit][0](path)
        sys.exit(f"{limit}: not refused")
    peak = next(line for line in Path("/proc/self/status").read_text().splitlines() if line.startswith("VmHWM"))
    print(f"{limit:16} {time.perf_counter() - started:7.2f} s {int(peak.split()[1]) / 1024:6.0f} MB")


def main() -> None:
    with tempfile.TemporaryDirectory() as directory:
        for limit, (_, name, text, _) in OVERSIZED.items():
            (path := Path(directory, name)).write_text(text())
            subprocess.run([sys.executable, "-m", __spec__.name, limit, path], check=True)
        growth(Path(directory))


if __name__ == "__main__":
    refusal(*sys.argv[1:]) if sys.argv[1:] else main()
