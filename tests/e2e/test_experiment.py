"""The emulation as a context manager."""

import os
import re
import signal
import sys
from pathlib import Path

import pytest

from secvne_ctl import Rejected, emulate
from secvne_ctl.machine.system import MachineError
from tests.support import namespaces
from tests.support.processes import ROOT, Controller, run
from tests.support.specs import pair, substrate

LINE = substrate({"s1-s2": {}})


def leftovers():
    devices = [line.split()[0] for line in run("ip", "-brief", "link").stdout.splitlines()]
    return devices, namespaces.named(), list(Path("/run/secvne").iterdir()), {*namespaces.sandboxed_processes()}


def test_the_manuals_experiment_runs():
    [script] = re.findall(r"```python\n(.*?)```", (ROOT / "docs/emulation.md").read_text(), re.S)
    # BFD is slow here, as in all tests that share the processors.
    printed = run(sys.executable, "-c", script.replace('.yaml") as', '.yaml", bfd_interval=200) as'), cwd=ROOT).stdout
    assert re.fullmatch(r"active\nbackup\n.* 3 received.*\n", printed), printed


def test_one_process_runs_several_and_keeps_its_environment_signals_and_files_also_after_an_error():
    before = dict(os.environ), signal.getsignal(signal.SIGTERM)
    with pytest.raises(ZeroDivisionError), emulate(LINE, flags=["--solver", "heuristic"], bfd_interval=200) as lab:  # noqa: PT012
        assert lab.submit(pair("t", "s1", "s2"))["state"] == "active"
        with pytest.raises(Rejected):
            lab.submit(pair("u", "s1", "s2"))
        with pytest.raises(TimeoutError, match="network t is active after 0 s"):
            lab.wait_for("t", "down", timeout=0)
        with pytest.raises(ValueError, match='no switch "s3"'):
            lab.cut("s1", "s3")
        lab.cut("s1", "s2")
        assert "no carrier" in lab.wait_for("t", "down")["problems"][0]
        raise ZeroDivisionError
    files = len(list(Path("/proc/self/fd").iterdir()))

    (file := Path("/run/line.yaml")).write_text(str(LINE))
    with Controller("--substrate", file) as api, emulate(file, url=api.url, bfd_interval=200) as lab:
        lab.submit(pair("t", "s1", "s2"))
        assert lab.net.pingAll() == 0
        lab.delete("t")
        assert (api.names(), lab.net.hosts) == ([], [])
    del api, lab
    assert len(list(Path("/proc/self/fd").iterdir())) <= files
    assert (dict(os.environ), signal.getsignal(signal.SIGTERM)) == before
    devices, named, records, processes = leftovers()
    assert (devices, named, records, processes - {os.getpid()}) == (["lo"], [], [], set())


def test_a_controller_that_does_not_start_says_why():
    with (
        pytest.raises(MachineError, match=r"the controller did not start: .*--solver"),
        emulate(flags=["--solver", "x"]),
    ):
        pass
    assert leftovers()[:3] == (["lo"], [], [])
