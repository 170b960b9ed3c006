"""The emulation follows the edits of the controller's substrate. The tests of this file build on each other.

Its own file differs from the controller's from the start: in the ports of x-y, and in having the switch z.
"""

import copy
import json
import os
import subprocess
from types import SimpleNamespace

import pytest

from secvne_ctl.model.ports import claimed_class
from tests.support import namespaces
from tests.support.processes import BIN, Controller, Lab, is_alive, run, wait_for
from tests.support.specs import mac, pair, substrate
from tests.support.traffic import Ping, Tap, pings, raw_frame

LINKS = {"p-q": {"sec": 5}, "q-r": {"ports": [11, 12]}, "q-x": {"ports": [13, 14]}, "x-y": {"ports": [1, 2]}}


@pytest.fixture(scope="module")
def site(sandbox, tmp_path_factory):
    home = tmp_path_factory.mktemp("following")
    site = SimpleNamespace(links=copy.deepcopy(LINKS), switches={}, more={}, file=home / "theirs.json")
    (ours := home / "ours.json").write_text(json.dumps(substrate(LINKS | {"x-y": {"ports": [3, 2]}}, z={})))
    site.flags = ("--substrate", site.file, "--state", home)
    write(site)
    site.api = Controller(*site.flags)
    try:
        with Lab("--topology", ours, stdin=subprocess.PIPE, env=os.environ | {"HOME": str(home)}) as site.lab:
            deploy(site, "bystander", "p", "q")
            deploy(site, "t", "q", "r")
            yield site
    finally:
        site.api.stop()
    assert "Traceback" not in site.lab.output
    assert list(addresses()) == ["lo"]


@pytest.fixture(autouse=True)
def bystander(site):
    tunnel = site.lab.fastd("p-q")
    with Ping("bystander.h1", interval=0.02) as ping:
        yield
    assert (ping.interruptions, site.lab.fastd("p-q")) == (0, tunnel)


def write(site):
    site.file.write_text(json.dumps(substrate(site.links, **site.switches) | site.more))


def reload(site, expected):
    """Returns once the emulation has logged this."""
    said = len(site.lab.output)
    write(site)
    assert site.api.call("POST", "/v1/substrate/reload").ok
    wait_for(lambda: expected in site.lab.output[said:])


def deploy(site, name, a, b):
    assert site.api.post(pair(name, a, b, bw=1)).ok
    namespaces.plugged_in(site.api, name)
    await_traffic(name)


def await_traffic(name):
    wait_for(lambda: pings(f"{name}.h1", "10.0.0.2"), 40)


def addresses():
    return {link["ifname"]: link.get("address") for link in json.loads(run("ip", "-json", "link").stdout)}


def number(site, port):
    return int(site.lab.vsctl("get", "Interface", port, "ofport"))


def at_the_prompt(site, command):
    said = len(site.lab.output)
    site.lab.process.stdin.write(f"{command}\npy 6 * 7 * 101\n".encode())
    site.lab.process.stdin.flush()
    return wait_for(lambda: "4242\n" in (output := site.lab.output[said:]) and output)


def test_it_is_ready_with_every_link_up_but_a_miswired_one(site):
    assert "the controller's file has other ports for link x-y" in site.lab.output
    assert "does not take" not in site.lab.output
    assert list(site.api.unwell()) == ["x-y"]


@pytest.mark.parametrize(
    ("fields", "thresholds", "built", "is_readable"),
    [
        ({"sec": 3}, {}, "mac", True),
        ({"sec": 3}, {"encrypted": 3}, "encrypted", False),
        ({"sec": 3, "tunnel": "external"}, {"encrypted": 3}, "plain", True),
    ],
)
def test_a_link_is_rebuilt_in_its_new_class_and_says_so(site, fields, thresholds, built, is_readable):
    old = [site.lab.fastd("q-r")] if (site.lab.files / "q-r.pid").exists() else []
    site.links["q-r"] |= fields
    site.more["tunnels"] = thresholds
    reload(site, f"link q-r: rebuilt, {built}")
    assert [claimed_class(port, addresses()[port]) for port in ("q-r", "r-q")] == [built, built]
    assert ((site.lab.files / "q-r.conf").exists(), any(map(is_alive, old))) == (built != "plain", False)
    await_traffic("t")
    wire = Tap(os.getpid(), "r-q") if built == "plain" else Tap(site.lab.fastd("r-q"), "q")
    receiver = Tap("t.h2")
    Tap("t.h1").send(raw_frame(b"tell nobody", mac(1)))
    assert receiver.received(b"tell nobody")
    assert bool(wire.received(b"tell nobody")) == is_readable


def test_a_new_bw_changes_the_queue_of_the_running_link(site):
    site.links["p-q"]["bw"] = 50
    reload(site, "link p-q: bw 50")
    for queue in ("p-q.q", "q-p.q"):
        assert "root rate 49500Kbit" in run("tc", "class", "show", "dev", queue).stdout


def test_two_links_swap_their_ports_and_a_switch_gets_another_datapath_id(site):
    site.links["q-r"]["ports"], site.links["q-x"]["ports"] = [13, 12], [11, 14]
    site.switches["r"] = {"dpid": 77, "cloud": "two"}
    reload(site, "link q-x: rebuilt")
    assert (number(site, "q-r"), number(site, "q-x")) == (13, 11)
    assert "dpid:000000000000004d" in site.lab.ofctl("show", "r")
    await_traffic("t")


def test_a_switch_joins_with_its_link_on_a_hosts_port_number_and_faults_and_the_prompt_know_them(site):
    [taken] = (port["number"] for port in site.api.network("t")["ports"] if port["switch"] == "r")
    site.links["r-s"] = {"sec": 2, "ports": [taken, 1]}
    site.switches["s"] = {"cloud": "two"}
    reload(site, "link r-s: added, mac")
    assert ("cannot follow" in site.lab.output, number(site, "r-s")) == (False, taken)
    wait_for(lambda: not {"r", "s", "r-s"} & site.api.unwell().keys())
    deploy(site, "new", "r", "s")
    await_traffic("t")
    assert "r-s:s-r" in at_the_prompt(site, "net")
    assert "r@if" in at_the_prompt(site, "s@gw ip -brief link")
    assert site.lab.fault("kill", "two") == "killed r, s\n"
    site.lab.fault("restore")


def test_a_link_that_is_cut_or_a_switch_that_is_dead_stays_so_when_links_are_built(site):
    site.lab.fault("cut", "q", "x")
    site.lab.fault("kill", "s")
    site.links["q-x"]["sec"] = 2
    site.links["s-x"] = {}
    reload(site, "link s-x: added")
    assert "UP" not in json.loads(run("ip", "-json", "link", "show", "dev", "q-x").stdout)[0]["flags"]
    assert "limit 0p" in run("tc", "qdisc", "show", "dev", "x-s").stdout
    site.lab.fault("restore")
    for port in ("q-x", "x-s"):
        site.lab.vsctl("wait-until", "Interface", port, "bfd_status:forwarding=true")


def test_a_switch_leaves_with_all_that_it_had_and_its_host_returns_with_it(site):
    tunnel, links = site.lab.fastd("r-s"), {key: site.links.pop(key) for key in ("r-s", "s-x")}
    del site.switches["s"]
    reload(site, "switch s: removed")
    assert not {"s", "r-s", "s-r", "r-s.q", "s-r.q", "s-x", "x-s.q"} & addresses().keys()
    assert (is_alive(tunnel), "r-s" in at_the_prompt(site, "net\nlinks")) == (False, False)
    assert "s@gw" not in at_the_prompt(site, "nodes")
    assert 'no switch "s"' in run(BIN / "secvne", "lab", "cut", "r", "s", check=False).stderr

    site.links |= links
    reload(site, "link s-x: added")
    await_traffic("new")


def test_a_link_that_cannot_be_made_is_reported_holds_up_no_other_and_is_made_later(site):
    run("ip", "link", "add", "p-x", "type", "bridge")
    site.links |= {"p-x": {}, "r-x": {"ports": [20, 3]}, "p-y": {}}
    reload(site, "link p-x: the interface p-x exists")
    assert "link r-x: port 3 of x is x-y in this emulation" in site.lab.output
    assert "link p-y: added" in site.lab.output
    run("ip", "link", "delete", "p-x")
    del site.links["r-x"]
    reload(site, "link p-x: added")


def test_a_restart_with_an_edited_file_is_followed_and_what_differed_at_first_sight_has_stayed(site):
    site.api.stop()
    site.links["x-y"]["sec"] = 5
    write(site)
    site.api = Controller(*site.flags)
    site.lab.expect("link x-y: rebuilt, encrypted")
    assert (number(site, "x-y"), "z" in site.lab.vsctl("list-br").split()) == (3, True)
