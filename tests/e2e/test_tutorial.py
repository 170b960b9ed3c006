"""The tutorial, as a newcomer types it. What it shows of each command's output must be there."""

import contextlib
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

from tests.support import namespaces
from tests.support.processes import BIN, ROOT, Program, run, wait_for

STEP = re.compile(r"```sh\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.S)
ONLY_LOOKS = ("secvne show", "ip netns exec")
"""A reader takes a moment to type these, in which the network settles."""


def patterns(shown):
    return ["^" + ".*".join(map(re.escape, line.split("..."))) + " *$" for line in shown.splitlines() if line]


def test_each_command_of_the_tutorial_prints_what_it_says(tmp_path):
    for name, target in (
        ("scripts", ROOT / "scripts"),
        ("topologies", ROOT / "topologies"),
        (".venv", Path(sys.prefix)),
    ):
        (tmp_path / name).symlink_to(target)
    where = {"cwd": tmp_path, "env": os.environ | {"PATH": f"{BIN}:{os.environ['PATH']}", "HOME": str(tmp_path)}}

    def prints(commands, shown):
        done = run("bash", "-e", "-c", f"exec 2>&1\n{commands}", check=False, **where)
        print(commands, done.stdout)
        has_its_code = done.returncode == (1 if shown.startswith("rejected") else 0)
        return has_its_code and all(re.search(pattern, done.stdout, re.M) for pattern in patterns(shown))

    steps = STEP.findall((ROOT / "docs/tutorial.md").read_text().replace("sudo ", ""))
    with contextlib.ExitStack() as terminals:
        for commands, shown in steps:
            if commands.startswith(("ryu-manager", "python")):
                # BFD is slow here, as in all tests that share the processors.
                words = shlex.split(commands) + ["--bfd-interval", "200"] * commands.startswith("python")
                last = terminals.enter_context(
                    Program(*words, until=patterns(shown)[0], stdin=subprocess.PIPE, **where)
                )
            elif commands.startswith(ONLY_LOOKS):
                wait_for(lambda commands=commands, shown=shown: prints(commands, shown), 40)
            else:
                assert prints(commands, shown)
        last.process.communicate(b"exit\n", 60)
    assert (len(steps) > 10, last.process.returncode, namespaces.named()) == (True, 0, [])
