"""The controller and the switches each outlive the other."""

import contextlib
import json
import random
import re
import shutil
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import requests

from tests.support import namespaces
from tests.support.processes import Controller, Lab, wait_for
from tests.support.specs import link, node, pair, request, substrate
from tests.support.traffic import Ping, pings

PROTECTED = request("t", link("a", "b"), a=node(1, at="p"), b=node(2, at="q", avail=1))
OFFERED = substrate({"p-q": {}, "p-r": {"sec": 5}, "q-r": {}, "p-s": {}, "s-q": {}}, s={"sec": 2})


@pytest.fixture(scope="module")
def topology(tmp_path_factory):
    (path := tmp_path_factory.mktemp("substrate") / "four.json").write_text(json.dumps(OFFERED))
    return path


@pytest.fixture(scope="module")
def lab(sandbox, topology):
    with Lab("--topology", topology, "--no-cli") as lab:
        yield lab


@pytest.fixture
def restart(lab, topology, tmp_path):
    """Kills the controller, if one runs, and starts the next on the same store."""
    started = []

    def restart(offered=topology, meanwhile=lambda: None, absent=()):
        for controller in started[-1:]:
            controller.stop(signal.SIGKILL)
        meanwhile()
        started.append(Controller("--substrate", offered, "--state", tmp_path / "state"))
        wait_for(lambda: unsound(started[-1]) <= set(absent))
        if len(started) == 1:
            # The emulation may still be building again a link that the test before took out of the file.
            wait_for(lambda: not started[0].unwell())
        return started[-1]

    yield restart
    for name in started[-1].names():
        started[-1].delete(name)
    wait_for(lambda: not namespaces.named())
    started[-1].stop()
    assert "Traceback" not in "".join(controller.output for controller in started)


def unsound(controller):
    return {switch for switch, found in controller.get("/v1/audit")["switches"].items() if any(found.values())}


def deploy(controller, wanted):
    assert controller.post(wanted).status_code == 201
    return namespaces.plugged_in(controller, wanted["name"])


def youngest_rule(lab):
    dumps = (lab.ofctl(kind, switch) for switch in "pqr" for kind in ("dump-flows", "dump-group-stats", "meter-stats"))
    return min(float(age) for dump in dumps for age in re.findall(r"duration[=:]([\d.]+)s", dump))


def test_a_restart_sends_no_rule_and_loses_no_packet(restart, lab):
    controller = restart()
    deploy(controller, PROTECTED | {"lifetime": 600})
    before = controller.call("POST", "/v1/vnrs/t/failover").json()
    with Ping("t.h1", interval=0.01) as ping:
        killed = time.monotonic()
        controller = restart()
        assert controller.await_state("t", "active") == before
        assert time.monotonic() - killed < youngest_rule(lab)
    assert (ping.interruptions, ping.duplicates) == (0, 0)


def test_a_failover_that_never_reached_the_disk_is_read_back_from_the_switches(restart, tmp_path):
    controller, store = restart(), tmp_path / "state/secvne.db"
    deploy(controller, PROTECTED)
    earlier = shutil.copy(store, tmp_path / "earlier")
    controller.call("POST", "/v1/vnrs/t/failover")
    with Ping("t.h1", interval=0.01) as ping:
        controller = restart(meanwhile=lambda: shutil.copy(earlier, store))
    assert (controller.await_state("t", "active")["serving"], ping.interruptions) == ("backup", 0)


def test_a_link_that_failed_while_no_controller_ran_is_dealt_with(restart, lab):
    deploy(restart(), PROTECTED)
    controller = restart(meanwhile=lambda: lab.fault("cut", "p", "q", "--silent"))
    wait_for(lambda: controller.events("t") == ["admitted", "failed over", "healed"])
    assert pings("t.h1", "10.0.0.2")
    lab.fault("restore")
    wait_for(lambda: not controller.unwell())


def test_a_restarted_switch_gets_its_rules_back(restart, lab):
    controller = restart()
    deploy(controller, PROTECTED)
    rules = lab.rules("p")
    # Without any controller, a bridge drops all that it holds.
    lab.vsctl("del-controller", "p")
    assert "cookie" not in str(lab.rules("p"))
    lab.vsctl("set-controller", "p", "tcp:127.0.0.1:6653", "--", "set", "Controller", "p", "max_backoff=1000")
    wait_for(lambda: lab.rules("p") == rules)
    assert pings("t.h1", "10.0.0.2")


def test_a_network_moves_off_a_link_that_has_left_the_substrate_file(restart, lab, tmp_path):
    def ports():
        return set(lab.vsctl("list-ports", "p").split())

    deploy(restart(), pair("t", "p", "q"))
    before = ports()
    (edited := tmp_path / "edited.json").write_text(json.dumps(OFFERED | {"links": OFFERED["links"][1:]}))
    network = restart(edited).await_state("t", "active")
    assert network["embedding"]["links"][0]["working"][0]["path"] == ["p", "s", "q"]
    assert pings("t.h1", "10.0.0.2")
    wait_for(lambda: ports() < before)


def test_a_kill_amid_creating_and_deleting_leaves_just_the_rules_of_the_stored_networks(restart, lab):
    controller, moments = restart(), random.Random(5)
    brief = request("brief", link("a", "b", 1), a=node(at="p"), b=node(at="q", avail=1))
    deploy(controller, pair("stays", "p", "q", bw=1))
    alone = lab.all_rules()

    def shapes():
        """The further rules, without the numbers that each admission draws anew."""
        further = {switch: set(rules) - set(alone.get(switch, ())) for switch, rules in lab.all_rules().items()}
        drawn = r"(?<!/)0x[0-9a-f]{9,}|(?<=dl_vlan=)\d+|\d+(?=->vlan_vid)|\d{4,}"
        return {
            switch: sorted(re.sub(drawn, "N", rule) for rule in rules) for switch, rules in further.items() if rules
        }

    wait_for(lambda: not controller.unwell())
    controller.post(brief)
    expected = {("stays",): {}, ("brief", "stays"): shapes()}

    def churn(controller):
        with contextlib.suppress(requests.RequestException):
            while True:
                controller.delete("brief")
                controller.post(brief)

    with Ping("stays.h1", interval=0.01) as ping, ThreadPoolExecutor() as pool:
        for _ in range(3):
            controller.post(pair("warm"), dry_run="true")
            churning = pool.submit(churn, controller)
            time.sleep(moments.uniform(0.1, 0.4))
            controller = restart(meanwhile=churning.result)
            assert shapes() == expected[tuple(controller.names())]
            assert all(set(rules) <= set(lab.rules(switch)) for switch, rules in alone.items())
    assert ping.interruptions == 0


def test_an_update_that_waits_keeps_its_traffic_through_a_reload_a_restart_and_a_cut(restart, lab):
    def threads():
        return len(list(Path(f"/proc/{controller.process.pid}/task").iterdir()))

    controller = restart()
    deploy(controller, pair("t", "p", "q"))
    lab.vsctl("set", "Controller", "r", 'target="tcp:127.0.0.1:1"')
    try:
        wait_for(controller.unwell)
        with Ping("t.h1", interval=0.01) as ping:
            wanted = request(
                "t", link("a", "b"), link("a", "c", 1, sec=5), a=node(1, at="p"), b=node(2, at="q"), c=node(at="r")
            )
            counts = []
            for bw in range(1, 10):
                wanted["links"][1]["bw"] = bw
                answer = controller.call("PUT", "/v1/vnrs/t", json=wanted)
                assert (answer.status_code, answer.json()["change"]["phase"]) == (202, "preparing")
                counts.append(threads())
            assert counts[-1] <= counts[0] + 1
            assert controller.call("POST", "/v1/substrate/reload").ok
            controller = restart(absent={"r"})
        assert ping.interruptions == 0
        lab.fault("cut", "p", "q")
        wait_for(
            lambda: controller.network("t")["change"]["embedding"]["links"][0]["working"][0]["path"] == ["p", "s", "q"]
        )
        wait_for(lambda: pings("t.h1", "10.0.0.2"))
    finally:
        lab.vsctl("set", "Controller", "r", 'target="tcp:127.0.0.1:6653"')
        lab.fault("restore")
    assert controller.await_state("t", "active")["change"] is None
    assert pings("t.h1", "10.0.0.2")
