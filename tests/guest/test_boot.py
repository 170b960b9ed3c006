"""A machine that has only just booted. A time namespace stands in for that, since the guest has been up for longer."""

import json
import sys
import time

import pytest

from secvne_ctl.node.keys import key_of
from tests.support import machines, namespaces
from tests.support.machines import Machine
from tests.support.processes import BIN, ROOT, Lab, run, wait_for
from tests.support.specs import substrate


@pytest.fixture(autouse=True)
def sandbox():
    with namespaces.sandbox():
        yield


def just_booted(folder):
    """What to put before a command, so that its clock shows the time since a second ago."""
    (namespace := folder / "clock").touch()
    run("unshare", f"--time={namespace}", f"--monotonic={1 - int(time.monotonic())}", "--fork", "true")
    return "nsenter", f"--time={namespace}"


def test_the_emulation_starts(tmp_path):
    (file := tmp_path / "two.json").write_text(json.dumps(substrate({"s1-s2": {}})))
    command = (*just_booted(tmp_path), sys.executable, ROOT / "scripts/run_mininet.py")
    with Lab("--topology", file, "--no-cli", command=command) as lab:
        assert "kernel datapath" in lab.output
        assert lab.vsctl("get", "Interface", "s1-s2", "bfd_status:forwarding") == '"true"\n'


def test_a_node_comes_up_on_the_bridge_that_open_vswitch_has_made_again_by_itself(tmp_path):
    machines.route_between_machines()
    near, far = Machine("near", 1, tmp_path, 1500), Machine("far", 2, tmp_path, 1500)
    nodes = {m.name: {"address": m.address, "key": key_of(m.name, m.home).public} for m in (near, far)}
    (file := tmp_path / "two.json").write_text(json.dumps(substrate({"near-far": {}}, **nodes)))

    def up(machine, *clock):
        flags = ("--substrate", file, "--keys", machine.home, "--controller", "127.0.0.1:1")
        machine.run(*clock, BIN / "secvne", "node", "up", machine.name, *flags)

    # All that is left from before the boot.
    with near.open_vswitch():
        near.run("ovs-vsctl", "add-br", "near", "--", "set", "Bridge", "near", "external_ids:secvne=node")
    near.run("ovs-dpctl", "del-dp", "ovs-system")

    up(far)
    try:
        with near.open_vswitch(*(clock := just_booted(tmp_path))):
            up(near, *clock)
            wait_for(
                lambda: "true" in near.run("ovs-vsctl", "get", "Interface", "near-far", "bfd_status:forwarding").stdout
            )
            near.node("down")
    finally:
        far.node("down")
