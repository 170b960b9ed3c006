"""What a `secvne` command costs in CPU time, as a multiple of starting Python.

.venv/bin/python -m benchmarks.startup
"""

import os
import resource
import statistics
import sys
import tempfile

from tests.support.processes import BIN, ROOT, Controller, run

ROUNDS = 15
SHOP = ROOT / "policies/shop.yaml"


def cpu_seconds(*command: object, **options: object) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    run(*command, **options)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def main() -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        Controller("--wsapi-port", 0, "--ofp-tcp-listen-port", 0, "--state", f"{folder}/state") as controller,
    ):
        # An installed package has its bytecode cached, whatever this shell's settings.
        env = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder, "SECVNE_URL": controller.url}
        run(BIN / "secvne", "submit", SHOP, env=env)
        commands = {"python -c pass": (sys.executable, "-c", "pass")}
        for words in ("--version", "--help", "node attach --help", "list", "show shop", "substrate"):
            commands[f"secvne {words}"] = (BIN / "secvne", *words.split())
        commands["secvne check shop.yaml"] = (BIN / "secvne", "check", SHOP)
        # The commands take turns, so that a busy moment costs each of them alike.
        rounds = [[cpu_seconds(*command, env=env) for command in commands.values()] for _ in range(ROUNDS)]
    medians = list(map(statistics.median, zip(*rounds, strict=True)))
    for name, seconds in zip(commands, medians, strict=True):
        print(f"{name:28}{seconds:6.3f} s{seconds / medians[0]:6.1f} x")


if __name__ == "__main__":
    main()
