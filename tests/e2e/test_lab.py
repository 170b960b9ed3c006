"""The emulation's own life: starting, the prompt, and leaving nothing behind."""

import json
import os
import re
import signal
import sys
from itertools import combinations, pairwise
from pathlib import Path

import pytest

from secvne_ctl import load_substrate
from secvne_ctl.client import Client
from secvne_ctl.emulation.lab import _meet_controller
from tests.support import namespaces
from tests.support.processes import BIN, ROOT, Controller, Lab, Program, is_alive, run, system_open_vswitch, wait_for
from tests.support.specs import link, node, pair, request, substrate
from tests.support.traffic import pings

RUN_MININET = (sys.executable, ROOT / "scripts/run_mininet.py")
MESH = {f"{a}-{b}": {} for a, b in combinations(("s1", "s2", "s3", "s4"), 2)}


@pytest.fixture(autouse=True)
def sandbox():
    """One for each test here, not for the module."""
    with namespaces.sandbox():
        yield


def interfaces():
    return sorted(item["ifname"] for item in json.loads(run("ip", "-json", "link").stdout))


def assert_nothing_is_left(processes=()):
    assert (interfaces(), namespaces.named(), list(Path("/run/secvne").iterdir())) == (["lo"], [], [])
    assert not [pid for pid in processes if is_alive(pid)]


@pytest.fixture
def small(tmp_path):
    path = tmp_path / "small.json"
    path.write_text(json.dumps(substrate({"s1-s2": {"ports": [2, 7]}, "s2-s3": {"sec": 5}}, s1={"dpid": 42})))
    return path


def connect(controller, request):
    assert controller.post(request).status_code in (201, 202)
    namespaces.plugged_in(controller, request["name"])
    wait_for(lambda: controller.network(request["name"])["state"] == "active")
    assert pings(f"{request['name']}.h1", "10.0.0.2")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGHUP])
def test_it_may_start_first_and_a_signal_removes_all_it_made(small, number):
    with Lab("--topology", small, "--no-cli") as lab, Controller("--substrate", small) as controller:
        connect(controller, pair("t", "s1", "s3"))
        assert "dpid:000000000000002a" in lab.ofctl("show", "s1")
        assert "7(s2-s1)" in lab.ofctl("show", "s2")
        processes = lab.children()
        assert lab.stop(number) == 0
        assert_nothing_is_left(processes)
        wait_for(lambda: controller.get("/healthz")["switches"]["connected"] == 0)


def test_a_signal_while_it_starts_removes_all_it_made():
    with Program(*RUN_MININET, "--no-cli", until="building") as lab:
        wait_for(lambda: list(Path("/run/secvne").glob("*/files/*.conf")))
        assert lab.stop() == 0
    assert_nothing_is_left()
    wait_for(lambda: set(namespaces.sandboxed_processes()) <= {os.getpid()})


def test_hosts_stay_while_the_controller_is_away(small):
    with Lab("--topology", small, "--no-cli") as lab:
        with Controller("--substrate", small) as controller:
            connect(controller, pair("t", "s1", "s3"))
        assert pings("t.h1", "10.0.0.2", count=20)
        # The next controller has an empty store, and clears the switches.
        with Controller("--substrate", small):
            wait_for(lambda: not namespaces.named() and not lab.all_rules())


@pytest.mark.datapath
def test_after_a_kill_the_next_start_removes_exactly_what_was_left(small):
    with Controller("--substrate", small) as controller:
        with Lab("--topology", small, "--no-cli") as killed:
            connect(controller, pair("t", "s1", "s3"))
            processes = killed.children()
            killed.stop(signal.SIGKILL)
        assert any(map(is_alive, processes))
        # Meanwhile someone takes over two names that the dead emulation had used.
        run("ip", "netns", "delete", "t.h2")
        run("ip", "netns", "add", "t.h2")
        run("ip", "link", "delete", "s1-s2")
        run("ip", "link", "add", "s1-s2", "type", "bridge")
        controller.delete("t")

    with Lab("--no-cli"):
        assert not any(map(is_alive, processes))
    assert (interfaces(), namespaces.named()) == (["lo", "s1-s2"], ["t.h2"])


def test_it_clears_up_after_one_killed_in_another_namespace(small):
    with Lab("--topology", small, "--no-cli", command=("unshare", "--net", *RUN_MININET)) as killed:
        processes = killed.children()
        killed.stop(signal.SIGKILL)
    with Lab("--topology", small, "--no-cli"):
        assert not any(map(is_alive, processes))
        assert not killed.files.exists()


def test_a_second_emulation_is_refused_and_harms_nothing(small):
    with Controller("--substrate", small) as controller, Lab("--topology", small, "--no-cli"):
        second = run(*RUN_MININET, "--no-cli", check=False)
        assert second.returncode == 3
        assert "already running" in second.stderr
        connect(controller, pair("t", "s1", "s3"))


def test_an_interface_in_the_way_is_reported_and_spared(small):
    run("ip", "link", "add", "s2", "type", "bridge")
    done = run(*RUN_MININET, "--topology", small, "--no-cli", check=False)
    assert done.returncode == 3
    assert "the interface s2 exists" in done.stderr
    run("ip", "link", "delete", "s2")
    assert_nothing_is_left()


def test_a_namespace_in_the_way_is_reported_and_spared(small):
    run("ip", "netns", "add", "t.h1")
    with Controller("--substrate", small) as controller, Lab("--topology", small, "--no-cli") as lab:
        controller.post(pair("t"))
        lab.expect("host t.h1: the namespace t.h1 exists")
        connect(controller, pair("u"))
    assert namespaces.named() == ["t.h1"]


def test_switches_may_be_called_anything(tmp_path):
    names = ["Zürich", "a name longer than fifteen", "$(touch pwned); x", "lo", "a-b", "a", "b", "42"]
    path = tmp_path / "odd.json"
    nodes = {name: {"cloud": "c", "cpu": 1} for name in names}
    links = [link(a, b, sec=1 + index % 2) for index, (a, b) in enumerate(pairwise(names))]
    path.write_text(json.dumps({"clouds": {"c": {}}, "nodes": nodes, "links": links}))
    with Controller("--substrate", path) as controller, Lab("--topology", path, "--no-cli", cwd=tmp_path) as lab:
        connect(controller, pair("café", names[0], names[-1]))
        assert {"a-b", "a", "b", "42"} < set(lab.vsctl("list-br").split())
    assert not (tmp_path / "pwned").exists()
    assert_nothing_is_left()


def test_the_papers_substrate_carries_a_protected_network():
    path = ROOT / "topologies/paper-25.yaml"
    with Controller("--substrate", path) as controller, Lab("--topology", path, "--no-cli"):
        assert controller.get("/healthz")["switches"] == {"connected": 25, "total": 25}
        connect(controller, request("t", link("a", "b", sec=5), a=node(1, trust=5), b=node(2, avail=2)))
    assert_nothing_is_left()


def test_a_single_homed_host_keeps_its_side_through_a_cut_and_follows_its_node_off_a_dead_switch(tmp_path):
    (file := tmp_path / "mesh.json").write_text(json.dumps(substrate(MESH)))
    with Controller("--substrate", file) as controller, Lab("--topology", file, "--no-cli", "--single-homed") as lab:
        controller.post(request("t", link("a", "b"), a=node(1, at="s1"), b=node(2, avail=1)))
        wait_for(lambda: namespaces.named() == ["t.h1", "t.h2"])
        assert pings("t.h1", "10.0.0.2")
        network = controller.network("t")
        assert [port["name"] in interfaces() for port in network["ports"]] == [
            port["side"] == "working" for port in network["ports"]
        ]

        assert network["ready"] is False

        first = network["embedding"]["nodes"]["b"]["working"]
        for fault, stays in ((("cut", "s1", first), True), (("kill", first), False)):
            lab.fault(*fault)
            wait_for(lambda: pings("t.h1", "10.0.0.2"))
            assert (controller.network("t")["embedding"]["nodes"]["b"]["working"] == first) == stays
        assert "failed over" not in controller.events("t")


def test_it_is_ready_only_when_the_controller_has_every_link_up(small):
    """A busy machine can make a link fail while BFD starts, and the controller then holds it down for a while."""
    with Controller("--substrate", small) as controller, Lab("--topology", small, "--no-cli") as lab:
        lab.fault("cut", "s1", "s2")
        wait_for(controller.unwell)
        lab.fault("restore")
        _meet_controller(load_substrate(small), Client(controller.url))
        assert controller.unwell() == {}


def test_it_warns_of_a_controller_with_another_substrate(small):
    with Controller(), Lab("--topology", small, "--no-cli") as lab:
        assert "the controller does not see s1, s2, s3" in lab.output


def test_a_running_open_vswitch_is_used_and_keeps_its_own_bridges(small, tmp_path):
    with system_open_vswitch(tmp_path):
        run("ovs-vsctl", "add-br", "theirs", "--", "set", "Bridge", "theirs", "datapath_type=netdev")
        with Controller("--substrate", small) as controller:
            with Lab("--topology", small, "--no-cli") as lab:
                assert "the system's Open vSwitch" in lab.output
                connect(controller, pair("t", "s1", "s3"))
                lab.stop(signal.SIGKILL)
            with Lab("--topology", small, "--no-cli"):
                connect(controller, pair("u", "s3", "s1", bw=0))
        assert run("ovs-vsctl", "list-br").stdout == "theirs\n"
        assert set(interfaces()) <= {"lo", "ovs-netdev", "ovs-system", "theirs"}
        assert namespaces.named() == []


def test_a_missing_tool_is_named_with_its_package(tmp_path):
    done = run(BIN / "secvne", "lab", "up", env={"PATH": str(tmp_path)}, check=False)
    assert done.returncode == 3
    assert "apt-get install --no-install-recommends ethtool fastd" in done.stderr


def test_without_root_it_says_how_to_get_it():
    done = run("unshare", "--user", *RUN_MININET, check=False)
    assert done.returncode == 3
    assert "needs root; run: sudo " in done.stderr


def test_the_script_finds_the_virtual_environment_by_itself():
    system_python = Path(sys.base_prefix) / "bin" / "python3"
    assert "--topology" in run(system_python, "-I", ROOT / "scripts/run_mininet.py", "--help").stdout


def test_the_demo_cuts_two_links_prints_the_outages_can_stay_running_and_cleans_up():
    """The guest runs it without --keep."""
    with Program(ROOT / "scripts/demo", "--keep", until="The console is at http://127.0.0.1:8080/") as demo:
        assert pings("shop.web", "10.0.0.2")
        assert pings("clinic.portal", "10.0.0.2")
        assert "shop" in run(BIN / "secvne", "list").stdout
        assert demo.stop() == 0
    before, with_controller, without = demo.output.split("$ secvne lab cut")
    assert "web to db, on the working side: arrives" in before
    assert re.search(r"the longest silence was \d+ ms", with_controller)
    assert all(
        text in with_controller for text in ("the backup side serves", "failed over", "3 received", "kill -KILL")
    )
    # The ping runs on for 2 s after the cut, so a shorter silence means that it came back.
    silence, _, after = without.partition("$ ryu-manager")
    assert int(re.search(r"the longest silence was (\d+) ms", silence)[1]) < 2000
    assert " detoured " in after
    assert_nothing_is_left()


def test_a_fault_needs_a_running_emulation_and_a_real_target(small):
    def refusal(*arguments):
        done = run(BIN / "secvne", "lab", *arguments, check=False)
        return done.returncode, done.stderr.strip()

    assert refusal("restore") == (
        3,
        "secvne: no emulation is ready in this network namespace; start one with: secvne lab up",
    )
    with Lab("--topology", small, "--no-cli"):
        assert refusal("cut", "s1", "s3") == (2, "secvne: no link joins s1 and s3; s1 has links to s2")
        assert refusal("kill", "onee") == (2, 'secvne: no switch or cloud "onee" (did you mean "one"?)')
