"""The Mininet script that is shipped as an example of a user's own."""

import os
import re
import subprocess
import sys

import pytest
import yaml

from tests.support.processes import BIN, PROMPT, ROOT, Controller, Program, run, system_open_vswitch, wait_for

RING = ROOT / "topologies/ring"
# Mininet would raise limits of the whole machine, which no sandbox contains.
SCRIPT = "import runpy, sys, mininet.net as m; m.Mininet.inited = True; runpy.run_path(sys.argv[1], None, '__main__')"
FULL_SIZE = "h1 ping -c 1 -W 2 -M do -s 1472 h2"


@pytest.fixture(scope="module")
def ring(sandbox, tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    options = {"stdin": subprocess.PIPE, "env": os.environ | {"HOME": str(home)}, "until": PROMPT}
    with (
        system_open_vswitch(home),
        Controller("--substrate", RING / "substrate.yaml") as api,
        Program(sys.executable, "-c", SCRIPT, f"{RING}.py", **options) as mininet,
    ):
        wait_for(lambda: not api.unwell(), 40)
        run(BIN / "secvne", "submit", RING / "request.yaml")
        api.await_state("ring", "active")
        yield api, mininet
        mininet.process.communicate(b"exit\n", 60)
        assert (mininet.process.returncode, run("ovs-vsctl", "list-br").stdout) == (0, "")


def set_mtu(mtu, *ports):
    for port in ports:
        run("ip", "link", "set", port, "mtu", mtu)


def test_its_hosts_get_their_network_with_full_size_packets_and_tcp(ring):
    api, mininet = ring
    assert [(port["name"], port["number"], port["live"]) for port in api.network("ring")["ports"]] == [
        ("s1-eth3", 3, True),
        ("s3-eth3", 3, True),
    ]
    assert "1 received" in mininet.type(FULL_SIZE)
    mininet.type("h2 socat TCP-LISTEN:80 'EXEC:echo hello' &")
    assert "hello" in mininet.type("h1 socat -u TCP:10.0.0.2:80,retry=20,interval=0.1 -")


def test_a_port_that_is_a_links_or_another_networks_is_refused(ring):
    for port, owner in (("s1-eth1", "link s1-s2"), ("s1-eth3", "host h1 of network ring")):
        text = (RING / "request.yaml").read_text().replace("s1-eth3", port).replace("name: ring", "name: other")
        response = ring[0].post(yaml.safe_load(text))
        assert (response.status_code, response.json()["detail"]) == (
            409,
            f"host h1: port {port} of s1 belongs to {owner}",
        )


def test_links_with_mininets_usual_mtu_are_reported_until_it_is_raised(ring):
    api, mininet = ring
    set_mtu(1500, "s1-eth1", "s1-eth2")
    wait_for(lambda: api.unwell() == {"s1-s2": "degraded", "s1-s4": "degraded"}, 30)
    assert (
        "link s1-s2 drops full-size frames: it needs an MTU of 1508" in api.await_state("ring", "degraded")["problems"]
    )
    audit = run(BIN / "secvne", "audit", check=False)
    assert (audit.returncode, bool(re.search(r"s1 - s2 +mtu +.*MTU of 1508", audit.stdout))) == (1, True)
    assert "1 received" in mininet.type("h1 ping -c 1 h2")

    set_mtu(1508, "s1-eth1", "s1-eth2")
    api.await_state("ring", "active")
    assert "1 received" in mininet.type(FULL_SIZE)


def test_it_survives_a_cut_and_misses_a_host_that_is_unplugged(ring):
    api, mininet = ring
    mininet.type("link {} {} down".format(*api.network("ring")["embedding"]["links"][0]["working"][0]["path"]))
    wait_for(lambda: "1 received" in mininet.type(FULL_SIZE))
    mininet.type("link h2 s3 down")
    assert "host h2 is missing: its port s3-eth3 on s3 is down" in api.await_state("ring", "down")["problems"]
