"""`secvne lab up --shape`. A busy machine only slows a link down, so the bounds that matter here are upper ones."""

import json
import os
import re
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pytest

from secvne_ctl.emulation.faults import Faults
from tests.support.bottlenecks import queued
from tests.support.processes import Controller, Lab, run, wait_for
from tests.support.specs import pair, substrate
from tests.support.traffic import Ping, floods, iperf, pings, round_trip

MBITS, DELAY_MS = 2, 700
"""The way to `far` is a plain link and a tunnel. The delay of each is longer than BFD's patience."""
CLASSES = {"plain": 1, "mac": 1.2, "secret": 5}
LINKS = {f"hub-{name}": {"bw": MBITS, "sec": sec} for name, sec in CLASSES.items()} | {
    "hub-relay": {"delay": DELAY_MS / 2},
    "relay-far": {"sec": 5, "delay": DELAY_MS / 2},
    "hub-huge": {"bw": 1e9},
    "hub-tiny": {"bw": 0.0001},
    "hub-none": {"bw": 0},
}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    (file := tmp_path_factory.mktemp("shaped") / "star.json").write_text(json.dumps(substrate(LINKS)))
    return file


@pytest.fixture(scope="module")
def clouds(sandbox, file):
    flags = ("--topology", file, "--no-cli", "--shape")
    with Controller("--substrate", file) as controller, Lab(*flags, bfd_ms=100) as lab:
        wait_for(lambda: not controller.unwell(), 30)
        yield controller, lab
    assert "Traceback" not in controller.output + lab.output
    assert [link["ifname"] for link in json.loads(run("ip", "-json", "link").stdout)] == ["lo"]


@pytest.fixture
def reach(deploy):
    """Makes a network from the hub to a switch, under that switch's name. It has no meter to hold it back."""
    return lambda switch: deploy(pair(switch, "hub", switch, bw=0))


@pytest.fixture
def faults(lab):
    """In this process, since starting a command takes many seconds in the guest."""
    with mock.patch.dict(os.environ):
        yield Faults.of_running_lab()


def mbits(network, *flags):
    return iperf(f"{network}.h1", f"{network}.h2", "10.0.0.2", "--time", 1, *flags)


def drops(port):
    return queued(port)["best effort"]["drops"]


def test_a_link_of_each_class_is_held_to_its_bandwidth_both_ways(reach):
    for switch in CLASSES:
        reach(switch)
    with ThreadPoolExecutor() as pool:
        for way in ((), ("--reverse",)):
            rates = [each.result() for each in [pool.submit(mbits, switch, *way) for switch in CLASSES]]
            assert MBITS / 4 < min(rates) <= max(rates) < MBITS * 1.1


def test_a_reservation_is_held_to_the_link_too_and_goes_before_a_flood(deploy, reach):
    deploy(pair("kept", "hub", "secret", bw=MBITS))
    # Its meter would let a quarter more through in this second.
    assert mbits("kept", "--udp", "--bitrate", f"{2 * MBITS}M") < MBITS * 1.1
    reach("secret")
    before = queued("hub-secret")
    with floods({"secret": ("--udp", "--bitrate", f"{2 * MBITS}M")}):
        wait_for(lambda: drops("hub-secret") > before["best effort"]["drops"])
        assert mbits("kept", "--udp", "--bitrate", f"{0.8 * MBITS}M") > 0.6 * MBITS
    assert queued("hub-secret")["reserved"]["drops"] == before["reserved"]["drops"]


def test_full_links_keep_their_bfd_and_cost_a_bystander_nothing(reach, api):
    for switch in (*CLASSES, "huge"):
        reach(switch)
    before = {switch: drops(f"hub-{switch}") for switch in CLASSES}
    # Small frames, since a socket's buffer is charged for each far beyond its length.
    flood = ("--udp", "--length", 200, "--bitrate", f"{2 * MBITS}M")
    with floods(dict.fromkeys(CLASSES, flood)), Ping("huge.h1", interval=0.01) as bystander:
        wait_for(lambda: all(drops(f"hub-{switch}") > before[switch] + 1500 for switch in CLASSES), 60)
    assert (bystander.interruptions, api.unwell()) == (0, {})
    assert [api.events(switch) for switch in CLASSES] == [["admitted"]] * len(CLASSES)


def test_a_bandwidth_may_be_huge_tiny_or_nothing(reach, api, lab):
    for switch in ("huge", "tiny", "none"):
        reach(switch)
    assert mbits("huge") > 2 * MBITS
    assert pings("tiny.h1", "10.0.0.2")
    assert "root rate 96bit" in run("tc", "class", "show", "dev", "hub-tiny.q").stdout
    assert not pings("none.h1", "10.0.0.2")
    assert ("link hub-none has no bw" in lab.output, api.unwell()) == (True, {})


def test_a_reload_changes_the_bandwidth_and_the_delay(reach, api, lab, file):
    edits = {"hub-mac": {"bw": 2 * MBITS, "sec": 1.2, "delay": 60}, "hub-huge": {"delay": 40}}
    file.write_text(json.dumps(substrate(LINKS | edits)))
    assert api.call("POST", "/v1/substrate/reload").ok
    has_netem = "links are held to their delay" in lab.output
    lab.expect("link hub-mac: bw 4, delay 60 ms")
    lab.expect("link hub-huge: " + ("rebuilt" if has_netem else "bw 10"))
    wait_for(lambda: not api.unwell(), 60)
    for switch, ms in (("mac", 60), ("huge", 40)):
        reach(switch)
        assert 0 <= round_trip(f"{switch}.h1", "10.0.0.2") - 2 * ms * has_netem < 50
    assert MBITS * 1.1 < mbits("mac", "--udp", "--bitrate", f"{3 * MBITS}M") < 2 * MBITS * 1.1


def test_a_link_has_its_delay_where_the_kernel_can_and_faults_leave_the_shaping_as_it_was(reach, api, lab, faults):
    has_netem = run("unshare", "--net", "tc", "qdisc", "add", "dev", "lo", "root", "netem", check=False).returncode == 0
    said = re.search(r"^links are (.*) their delay(.*)", lab.output, re.M).groups()
    assert said == (("held to", "") if has_netem else ("not held to", ": this kernel has no netem"))
    least = 2 * DELAY_MS if has_netem else 0

    reach("far")
    # These pings wait for ARP too.
    assert least <= round_trip("far.h1", "10.0.0.2")
    assert (api.events("far"), api.unwell()) == (["admitted"], {})
    faults.cut("relay", "far", silent=True)
    faults.cut("hub", "relay", silent=False)
    faults.kill("plain")
    wait_for(lambda: api.unwell().keys() >= {"far-relay", "hub-relay", "hub-plain"})
    faults.restore()
    wait_for(lambda: not api.unwell(), 60)
    api.await_state("far", "active")
    # Each new port makes Open vSwitch go over the settings of all the others.
    reach("plain")
    assert least <= round_trip("far.h1", "10.0.0.2") < least + DELAY_MS / 2
    assert MBITS / 4 < mbits("plain") < MBITS * 1.1
    assert api.unwell() == {}, "a frame that is under way is not lost"
