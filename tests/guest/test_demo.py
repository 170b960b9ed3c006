"""The README's first command, on the system's Open vSwitch. The guest has no network but loopback."""

import re
from pathlib import Path

from tests.support import namespaces
from tests.support.processes import ROOT, run


def test_the_demo_fails_over_and_takes_a_detour_on_the_kernel_datapath_and_leaves_nothing():
    interfaces = run("ip", "-brief", "link").stdout
    after_cut = run(ROOT / "scripts/demo", timeout=240).stdout.partition("$ secvne lab cut")[2]
    assert all(text in after_cut for text in ("the backup side serves", "failed over", "3 received", " detoured "))
    # Each ping runs on for 2 s after its cut, so a shorter silence means that it came back.
    assert [int(ms) < 2000 for ms in re.findall(r"the longest silence was (\d+) ms", after_cut)] == [True, True]
    assert "system@ovs-system" in Path("/var/log/openvswitch/ovs-vswitchd.log").read_text()
    assert (run("ip", "-brief", "link").stdout, run("ovs-vsctl", "list-br").stdout, namespaces.named()) == (
        interfaces,
        "",
        [],
    )
