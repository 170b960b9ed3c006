"""Every command of the Mininet prompt, on two tenants with the same addresses."""

import json
import os
import re
import subprocess
from types import SimpleNamespace

import pytest

from tests.support import namespaces
from tests.support.processes import BIN, PROMPT, Controller, Lab, is_alive, run, wait_for
from tests.support.specs import pair, substrate, with_hosts
from tests.support.traffic import pings


@pytest.fixture(scope="module")
def site(sandbox, tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    (file := home / "line.json").write_text(json.dumps(substrate({"s1-s2": {"bw": 50}, "s2-s3": {"bw": 50, "sec": 5}})))
    environment = {name: value for name, value in os.environ.items() if name != "DISPLAY"} | {"HOME": str(home)}
    with (
        Controller("--substrate", file) as api,
        Lab("--topology", file, stdin=subprocess.PIPE, env=environment, cwd=home) as lab,
    ):
        site = SimpleNamespace(api=api, lab=lab, home=home)
        lab.expect(PROMPT)
        site.without_hosts = [site.lab.type(command) for command in ("pingall", "pingpair", "pingpairfull", "iperf")]
        for name in ("shop", "my-net.v2"):
            assert api.post(pair(name, "s1", "s3")).ok
            namespaces.plugged_in(api, name)
        yield site
        background = re.findall(r"\d+", site.lab.type("shop.h1 sleep 1000 & echo $!"))[-1]
        lab.process.communicate(b"exit\n", 60)
    assert (lab.process.returncode, "Traceback" in lab.output, is_alive(background)) == (0, False, False)
    assert namespaces.named() == []


def await_health(site):
    wait_for(lambda: not site.api.unwell() and pings("shop.h1", "10.0.0.2"), 40)


def test_with_no_hosts_yet_a_command_says_how_to_get_some(site):
    assert all("secvne submit" in answer for answer in site.without_hosts)


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("shop.h1 ping -c 1 shop.h2", "1 received"),
        ("noecho my-net.v2.h1 ping -c 1 my-net.v2.h2", "1 received"),
        ("s2@gw ip -brief link", "s3@if"),
        ("shop.h1 echo s2@gw s1", "s2@gw 127.0.0.1"),
        ("py shop.h1.IP(), my-net.v2.h2.MAC(), 'shop.h1'", "('10.0.0.1', '02:00:00:00:00:02', 'shop.h1')"),
        ("py [shop.h2.IP() for _ in 'x'], s1.dpid == net['s1'].dpid, s2@gw.name", "(['10.0.0.2'], True, 's2@gw')"),
        ("px found = shop.h1.cmd('ip -brief address show eth0'); print(found)", "10.0.0.1/24"),
        ("py net.pingAll()", "0.0"),
        ("py net.stop()", "exit"),
        ("py net.start()", ""),
        ("dpctl dump-flows", "goto_table"),
        ("dpctl dump-meters", "meter="),
        ("nodes", "s2@gw"),
        ("net", "s1-s2:s2-s1"),
        ("links", "s1-s2<->s2-s1 (OK OK)"),
        ("intfs", "shop.h1: eth0,working"),
        ("dump", "shop.h1: eth0:10.0.0.1"),
        ("time sh echo said", "Elapsed time"),
        ("help", "pingall"),
        ("help iperf", "Usage"),
        ("pingpair", "0% dropped (2/2 received)"),
        ("pingpairfull", "shop.h2->shop.h1: 1/1"),
        ("pingall soon", "seconds"),
        ("iperf shop.h1 s1", "no host"),
        ("iperfudp '; touch pwned' shop.h1 shop.h2", "invalid"),
        ("iperfudp ;x shop.h1 shop.h2", "a rate such as 10M"),
        ("link s1 s3 down", "not connected"),
        ("switch s9 stop", "s9"),
        ("source nothing", "nothing"),
        ("xterm shop.h1", "display"),
        ("gterm shop.h1", "display"),
        ("x nobody", "nobody"),
    ],
)
def test_a_command_answers_and_the_prompt_goes_on(site, line, expected):
    assert expected in site.lab.type(line)


def test_ports_shows_the_numbers_that_the_switch_has(site):
    shown = site.lab.type("ports")
    for port in (port for name in ("shop", "my-net.v2") for port in site.api.network(name)["ports"]):
        assert f"{port['name']}:{port['number']} " in shown


def test_source_runs_a_file_of_commands(site):
    (site.home / "commands").write_text("# a comment\n\nshop.h1 ping -c 1 shop.h2\npy shop.h2.IP()\n")
    answer = site.lab.type("source commands")
    assert ("1 received" in answer, answer.split()[-1], "Unknown" in answer) == (True, "10.0.0.2", False)


def test_no_ping_pairs_the_hosts_of_two_tenants(site):
    for command, result in (("pingall", "0% dropped (4/4 received)"), ("pingallfull", "shop.h1->shop.h2: 1/1")):
        answer = site.lab.type(command)
        assert result in answer
        assert not re.search(r"shop\.h.*my-net|my-net.*shop\.h", answer)
    # The address would be that of shop.h2, which answers.
    for line in ("shop.h1 ping -c 1 my-net.v2.h2", "iperf shop.h1 my-net.v2.h2"):
        answer = site.lab.type(line)
        assert ("different networks" in answer, "received" in answer, "/sec" in answer) == (True, False, False)


def test_iperf_measures_and_ends_no_other_process(site):
    bystander = subprocess.Popen(["ip", "netns", "exec", "my-net.v2.h1", "iperf", "-s"], stdout=subprocess.DEVNULL)
    try:
        tcp = site.lab.type("py net.iperf(seconds=1)")
        udp = site.lab.type("py net.iperf([shop.h2, shop.h1], 'UDP', '2M', seconds=1)")
        assert bystander.poll() is None
    finally:
        bystander.kill()
        bystander.wait()
    assert re.search(r"Results: \['[\d.]+ Mbits/sec', '[\d.]+ Mbits/sec'\]", tcp), tcp
    assert re.search(r"Results: \['2M', '[12][\d.]+ Mbits/sec', '2[\d.]+ Mbits/sec'\]", udp), udp


def test_iperf_gives_up_on_a_host_that_the_acl_hides_and_a_host_may_vanish_under_a_command(site):
    closed = with_hosts(pair("closed", "s1", "s2"), h1={"ip": "fd00::1/64"}, h2={"ip": "fd00::2/64"})
    assert site.api.post(closed | {"acl": [{"action": "deny", "protocol": "tcp"}]}).ok
    namespaces.plugged_in(site.api, "closed")
    assert "1 received" in site.lab.type("closed.h1 ping -c 1 closed.h2")
    assert "secvne trace closed h1 h2" in site.lab.type("iperf closed.h1 closed.h2")

    def delete():
        site.lab.expect("begun")
        site.api.delete("closed")

    assert "ended" in site.lab.type("closed.h1 echo begun; sleep 1; echo ended", delete)


def test_a_switch_that_is_stopped_and_started_has_its_links_again_but_for_one_that_was_cut(site):
    site.lab.fault("cut", "s1", "s2", "--silent")
    site.lab.type("switch s3 stop")
    site.lab.type("switch s2 stop")
    wait_for(lambda: site.api.get("/healthz")["switches"]["connected"] == 1)
    site.lab.type("switch s3 start")
    site.lab.type("switch s2 start")
    wait_for(lambda: site.api.unwell() == {"s1-s2": "down"}, 40)
    site.lab.type("link shop.h2 s3 down")
    wait_for(lambda: "host h2 is missing: its port on s3 is down" in site.api.network("shop")["problems"])
    assert "restored" in site.lab.fault("restore")
    await_health(site)


def test_restore_names_what_it_cannot_bring_back(site):
    site.lab.type("sh ovs-vsctl del-port s2-s1")
    done = run(BIN / "secvne", "lab", "restore", check=False)
    assert (done.returncode, done.stdout, "link s1-s2" in done.stderr) == (3, "", True)
