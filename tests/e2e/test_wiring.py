"""Miswired links stop traffic, and leak none. p has a link to q at its port 1, and one to r at its port 2."""

import contextlib
import json
import os
import re
import sqlite3

import pytest

from secvne_ctl.model import TunnelClass
from secvne_ctl.model.ports import link_port_address
from tests.support import namespaces
from tests.support.processes import BIN, Controller, Lab, run, wait_for
from tests.support.specs import mac, pair, substrate
from tests.support.traffic import Ping, Tap, pings, raw_frame


def star(to_q, to_r):
    return substrate({"p-q": {"ports": [to_q, 1]}, "p-r": {"ports": [to_r, 1]}, "q-s": {"sec": 5}})


@pytest.fixture(scope="module")
def lab(sandbox, tmp_path_factory):
    (file := tmp_path_factory.mktemp("lab") / "star.json").write_text(json.dumps(star(1, 2)))
    with Lab("--topology", file, "--no-cli") as lab:
        yield lab


@pytest.fixture
def start(lab, tmp_path):
    """A controller, on the same store each time."""

    def start(offered):
        (file := tmp_path / "offered.json").write_text(json.dumps(offered))
        return Controller("--substrate", file, "--state", tmp_path)

    return start


def deploy(controller, **ends):
    for name, (a, b) in ends.items():
        assert controller.post(pair(name, a, b, bw=1)).ok
    for name in ends:
        namespaces.plugged_in(controller, name)


def problems(controller):
    return {"-".join(link["between"]): link["problem"] for link in controller.get("/v1/substrate")["links"]}


def swap_cables(lab, to_q, to_r):
    lab.vsctl("set", "Interface", "p-q", "ofport_request=9")
    lab.vsctl("set", "Interface", "p-r", f"ofport_request={to_r}")
    lab.vsctl("set", "Interface", "p-q", f"ofport_request={to_q}")


def strays():
    """What arrives of a broadcast from each tenant's first host: at the other tenant, and on the wrong cable."""
    taps = [Tap("red.h2"), Tap("blue.h2"), Tap(os.getpid(), "q-p"), Tap(os.getpid(), "r-p")]
    for name in ("red", "blue"):
        Tap(f"{name}.h1").send(raw_frame(f"from {name}".encode(), mac(1)))
    return [
        frame for tap, other in zip(taps, [b"from blue", b"from red"] * 2, strict=True) for frame in tap.received(other)
    ]


@pytest.mark.datapath
def test_swapped_cables_take_both_links_down_and_say_where_they_lead(start, lab):
    with start(star(1, 2)) as controller:
        deploy(controller, red=("p", "q"), blue=("p", "r"))
        swap_cables(lab, 2, 1)
        try:
            found = r"link p-q is down \(port 1 of (p leads to port 1 of r|q leads to port 2 of p), not to port 1"
            wait_for(lambda: re.match(found, problems(controller)["p-q"] or ""))
            wait_for(lambda: "leads to" in (problems(controller)["p-r"] or ""))
            # The verdict may come before p has deleted its rules. Until then, a frame's label keeps it from any host.
            assert [frame for frame in strays() if frame[12:14] != b"\x88\xa8"] == []
            assert (strays(), controller.network("red")["state"]) == ([], "down")
            assert not controller.get("/v1/vnrs/red/trace", **{"from": "h1", "to": "h2"})["arrives"]
            audit = run(BIN / "secvne", "audit", check=False)
            assert (audit.returncode, audit.stdout.count("wiring"), audit.stdout.count("leads to")) == (1, 2, 2)
        finally:
            swap_cables(lab, 1, 2)
        wait_for(lambda: pings("red.h1", "10.0.0.2") and pings("blue.h1", "10.0.0.2"))
        wait_for(lambda: controller.get("/v1/audit")["ok"])


def test_cables_that_are_swapped_while_no_controller_runs_join_no_tenants(start, lab):
    with start(star(1, 2)) as controller:
        deploy(controller, red=("p", "q"), blue=("p", "r"))
    swap_cables(lab, 2, 1)
    try:
        red, blue = Tap("red.h2"), Tap("blue.h2")
        for name in ("red", "blue"):
            Tap(f"{name}.h1").send(raw_frame(b"hello", mac(1)))
        assert red.received(b"hello") + blue.received(b"hello") == []
        with start(star(1, 2)) as controller:
            wait_for(lambda: controller.unwell().keys() >= {"p-q", "p-r"} and controller.get("/v1/audit")["links"])
            wait_for(lambda: not strays())
    finally:
        swap_cables(lab, 1, 2)


def test_no_host_can_forge_or_relay_a_probe(start, lab):
    def caught():
        flows = "".join(lab.ofctl("dump-flows", switch, "dl_type=0x88b6") for switch in "pqr")
        return sum(map(int, re.findall(r"n_packets=(\d+)", flows)))

    with start(star(1, 2)) as controller:
        deploy(controller, red=("p", "q"), blue=("p", "r"))
        cable, hosts = Tap(os.getpid(), "q-p"), [Tap(f"{name}.h{n}") for name in ("red", "blue") for n in (1, 2)]
        lab.fault("cut", "p", "q", "--silent")
        wait_for(controller.unwell)
        lab.fault("restore")
        [probe, *_] = wait_for(lambda: cable.received(bytes.fromhex("00232000000188b6")))
        wait_for(lambda: not controller.unwell())
        with controller.frozen():
            wait_for(lambda: caught() == (cable.received(seconds=1.2), caught())[1])
            before, far = caught(), Tap(os.getpid(), "r-p")
            for host in hosts:
                host.send(probe, b"\xff" * 6 + probe[6:], bytes.fromhex("020000000002") + probe[6:])
            assert not far.received(probe[14:], seconds=1.2) + [
                f for host in hosts for f in host.received(probe[14:], 0)
            ]
            assert caught() == before


def test_an_upgrade_keeps_the_networks_of_an_unverified_link_and_loses_no_packet(start, lab, tmp_path):
    def link(controller):
        return controller.get("/v1/substrate")["links"][2]

    with start(star(1, 2)) as controller:
        assert controller.post(pair("t", "q", "s", bw=1, sec=5)).ok
        namespaces.plugged_in(controller, "t")
    with contextlib.closing(sqlite3.connect(tmp_path / "secvne.db")) as database, database:
        database.execute("UPDATE networks SET terms = 'null'")
    for number, port in enumerate(("q-s", "s-q")):
        run("ip", "link", "set", "dev", port, "address", f"06:00:00:00:00:0{number}")

    with Ping("t.h1", interval=0.01) as ping, start(star(1, 2)) as controller:
        network = controller.await_state("t", "active")
        assert network["warnings"] == ["link q-s is unverified, and only taken to be encrypted"]
        assert "encrypted, unverified" in run(BIN / "secvne", "trace", "t", "h1", "h2").stdout
        assert [each["kind"] for each in controller.get("/v1/audit")["links"]] == ["unverified"]
        assert "q-s is unverified" in controller.post(pair("new", "q", "s", bw=1, sec=5)).json()["reason"]

        for port in ("q-s", "s-q"):
            run("ip", "link", "set", "dev", port, "address", link_port_address(port, TunnelClass.ENCRYPTED))
        wait_for(lambda: link(controller)["verified"])
        assert (controller.network("t")["warnings"], controller.events("t")) == ([], ["admitted"])
    assert ping.interruptions == 0


def test_ports_that_are_swapped_in_the_file_never_carry_a_tenant(start, lab):
    with start(star(1, 2)) as controller:
        deploy(controller, red=("p", "q"), blue=("p", "r"))
    wrong = [Tap(os.getpid(), "q-p"), Tap(os.getpid(), "r-p")]
    # The emulation is held still, or it would follow the edit.
    with lab.frozen(), start(star(2, 1)) as controller:
        wait_for(lambda: strays() or all("leads to" in str(problems(controller)[name]) for name in ("p-q", "p-r")))
        assert (strays(), controller.network("red")["state"]) == ([], "down")
        assert not wrong[0].received(b"from blue") + wrong[1].received(b"from red")
