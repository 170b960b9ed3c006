"""Detours on real switches, with the controller dead or alive. benchmarks/outage.py measures the silences."""

import contextlib
import json
import signal
import time

import pytest

from tests.support import namespaces
from tests.support.processes import Controller, Lab, wait_for
from tests.support.specs import link, mac, node, request, substrate
from tests.support.traffic import Link, Ping, Tap, iperf, pings, raw_frame, tagged, udp_frame

# Three ways from a to b: over x and y, over p, and over q. The second is encrypted, and the third costs the most.
WAYS = substrate(
    {ends: {"bw": 100, "weight": 0.1} for ends in ("a-x", "x-y", "y-b")}
    | {"a-p": {"bw": 100, "sec": 5, "delay": 1}, "p-b": {"bw": 100}}
    | {ends: {"bw": 100, "weight": 9, "delay": 2} for ends in ("a-q", "q-b")}
)
WANTED = request("t", link("l", "r", 5, detour=True), l=node(1, 3, at="a"), r=node(2, at="b"))
WANTED["acl"] = [{"action": "deny", "from": "h3"}]


class Site:
    def __init__(self, home):
        (file := home / "ways.json").write_text(json.dumps(WAYS))
        self.flags = ("--substrate", file, "--state", home)
        self.api = Controller(*self.flags)

    @contextlib.contextmanager
    def without_controller(self):
        self.api.stop(signal.SIGKILL)
        assert "Traceback" not in self.api.output
        try:
            yield
        finally:
            self.api = Controller(*self.flags)
            self.lab.ovs("ovs-appctl", "bridge/reconnect")

    def ways(self):
        route = self.api.network("t")["embedding"]["links"][0]
        return [" ".join(path["path"]) for path in route["working"] + route.get("detour", [])]


@pytest.fixture(scope="module")
def whole_site(sandbox, tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("site"))
    try:
        with Lab("--no-cli", "--topology", site.flags[1]) as site.lab:
            yield site
    finally:
        site.api.stop()


@pytest.fixture
def site(whole_site):
    site = whole_site
    wait_for(lambda: not site.api.unwell(), 40)
    assert site.api.post(WANTED).json()["problems"] == []
    namespaces.plugged_in(site.api, "t")
    assert site.ways() == ["a x y b", "a p b"]
    yield site
    print(site.api.output)
    site.lab.fault("restore")
    site.api.delete("t")
    wait_for(lambda: not namespaces.named() and not site.lab.all_rules())
    assert ("repairing" in site.api.output, "Traceback" in site.api.output) == (False, False)


def carrying(*hops):
    """Those of these hops that a ping and its reply cross."""
    wires = {ends: Link(*ends.split()) for ends in hops}
    assert pings("t.h1", "10.0.0.2")
    return [ends for ends, wire in wires.items() if wire.labelled()]


@pytest.mark.parametrize("fault", ["cut x y", "cut a x --silent", "kill y"])
def test_the_switches_take_the_detour_alone_and_the_next_controller_finds_a_new_one_without_loss(site, fault):
    with site.without_controller():
        with Ping("t.h1", interval=0.01) as ping:
            site.lab.fault(*fault.split())
            time.sleep(1)
        assert (ping.interruptions <= 1, ping.duplicates) == (True, 0)
        ping = Ping("t.h1", interval=0.01)
    with ping:
        wait_for(lambda: "healed" in site.api.events("t"), 30)
        site.api.await_state("t", "active")
    # A switch that is late to connect makes it heal in two steps.
    events = [event for event in dict.fromkeys(site.api.events("t")) if event != "degraded"]
    assert (ping.interruptions, events) == (0, ["admitted", "detoured", "healed"])
    assert (site.ways(), site.api.network("t")["detoured"]) == (["a p b", "a q b"], [])

    with site.api.frozen():
        site.lab.fault("cut", "p", "b")
        wait_for(lambda: pings("t.h1", "10.0.0.2"))


def test_both_directions_stay_moved_and_no_controller_undoes_that(site):
    with site.without_controller():
        site.lab.fault("cut", "y", "b")
        receiver = Tap("t.h2")
        # In one direction only.
        wait_for(lambda: Tap("t.h1").send(raw_frame(b"hello", mac(1), mac(2))) or receiver.received(b"hello", 0.1))
        site.lab.fault("restore")
        wait_for(lambda: site.lab.ovs("ovs-appctl", "bfd/show").count("Forwarding: true") == 2 * len(WAYS["links"]))
        assert carrying("a x", "b y", "a p", "b p") == ["a p", "b p"]
        wires = Link("a", "x"), Link("b", "y")
    with Ping("t.h1", interval=0.01) as ping:
        network = wait_for(lambda: (found := site.api.network("t"))["detoured"] and found)
        site.api.await_state("t", "active")
        assert site.api.get("/v1/audit")["ok"]
    assert (ping.interruptions, [wire.labelled() for wire in wires]) == (0, [0, 0])
    assert network["history"][-1]["detail"] == "link l-r takes its detour, a > p > b: the switches chose it"
    [traced] = site.api.get("/v1/vnrs/t/trace", **{"from": "h2", "to": "h1"})["links"]
    assert (traced["detoured"], [hop["source"] for hop in traced["paths"][0]["hops"]]) == (True, ["b", "p"])
    assert 'secvne_detoured{a="l",b="r",network="t"} 1' in site.api.call("GET", "/metrics").text

    with site.without_controller():
        site.lab.fault("cut", "p", "b")
        wait_for(lambda: pings("t.h1", "10.0.0.2"))
        assert carrying("a x", "b y") == ["a x", "b y"], "the working path stands by in turn"


def test_all_that_was_promised_holds_on_the_detour(site):
    with site.without_controller():
        site.lab.fault("cut", "x", "y")
        wait_for(lambda: pings("t.h1", "10.0.0.2"))
        receiver, wire = Tap("t.h2"), Tap(site.lab.fastd("p-a"), "a")
        frames = [
            udp_frame(b"forged", ip_src="10.0.0.9"),
            raw_frame(b"to all", mac(1)),
            tagged(udp_frame(b"tag"), 0xE007),
        ]
        Tap("t.h1").send(*frames)
        arrived = receiver.received()
        assert [arrived.count(frame) for frame in frames] == [0, 1, 1]
        assert (len(crossed := wire.received()) > 2, b"to all" in b"".join(crossed)) == (True, False)
        assert (pings("t.h1", "10.0.0.2", "-M", "do", "-s", 1472), pings("t.h3", "10.0.0.2")) == (True, False)
        assert 1 < iperf("t.h1", "t.h2", "10.0.0.2", "--udp", "--bitrate", "20M", "--time", 2) < 7


@contextlib.contextmanager
def false_alarms(lab, *ports):
    """BFD gives up at the far end of each of these, although frames cross."""

    def enable(value, alarms):
        lab.vsctl(*(word for port in ports for word in ("--", "set", "Interface", port, f"bfd:enable={value}")))
        wait_for(lambda: lab.ovs("ovs-appctl", "bfd/show").count("Forwarding: false") == alarms)

    try:
        enable("false", len(ports))
        yield
    finally:
        enable("true", 0)


@pytest.mark.parametrize("ports", [["x-a", "p-a", "y-b", "p-b"], ["a-x", "y-x", "b-p"]])
def test_false_alarms_on_both_paths_lose_nothing(site, ports):
    with site.without_controller(), Ping("t.h1", interval=0.01) as ping, false_alarms(site.lab, *ports):
        time.sleep(0.5)
    assert (ping.interruptions, ping.duplicates) == (0, 0)


def test_a_running_controller_hears_of_a_false_alarm_which_loses_nothing(site):
    with Ping("t.h1", interval=0.01) as ping:
        with false_alarms(site.lab, "x-y"):
            wait_for(lambda: site.api.network("t")["detoured"])
        site.api.await_state("t", "active")
    assert (ping.interruptions, site.api.events("t")) == (0, ["admitted", "detoured"])
    sent = site.api.get("/v1/vnrs/t/traffic")["links"][0]["packets"]
    assert ping.output.count("bytes from") / 2 < sent < ping.output.count("bytes from") + 50
