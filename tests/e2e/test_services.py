"""What people run on a LAN, with the real programs: keepalived, Redis, dnsmasq, a DHCP client, and NAT."""

import contextlib
import json
import re
import socket

import pytest
import yaml

from tests.support.acls import DENY, allow
from tests.support.namespaces import inside
from tests.support.processes import ROOT, Program, run, wait_for
from tests.support.redis import Connection, Redis
from tests.support.specs import link, mac, node, request, with_hosts
from tests.support.traffic import pings

FLOATING, OUTSIDE, PREFIX = "10.0.0.100", "192.0.2.7", "fd00:1::"


def office(**hosts):
    """h2 is the router."""
    wanted = request("t", link("a", "b"), a=node(1, 3, clouds="public"), b=node(2, clouds="private"))
    return with_hosts(wanted, **{"h2": {"router": True, "ip": ["10.0.0.2/24", f"{PREFIX}2/64"]}} | hosts)


def on(host):
    return "ip", "netns", "exec", host


def addresses(host):
    [device] = json.loads(run("ip", "-json", "-n", host, "address", "show", "eth0").stdout)
    return {each["local"] for each in device["addr_info"] if not each.get("tentative")}


def dnsmasq(host, *flags):
    alone = ("--no-daemon", "--conf-file=", "--port=0", "--leasefile-ro", "--interface=eth0", "--no-ping")
    return Program(*on(host), "dnsmasq", *alone, *flags, until="dnsmasq-dhcp: ")


def update(api, wanted):
    assert api.call("PUT", f"/v1/vnrs/{wanted['name']}", json=wanted).ok
    wait_for(lambda: (network := api.network(wanted["name"]))["state"] == "active" and not network["change"])


def test_a_host_takes_its_address_from_the_routers_dhcp_and_no_other_host_can_offer_one(api, deploy, tmp_path):
    deploy(office() | {"acl": [allow("h1", "h2", protocol="icmp"), DENY]})
    (script := tmp_path / "lease").write_text('#!/bin/sh\n[ "$1" != bound ] || ip address add "$ip/$mask" dev eth0\n')
    script.chmod(0o755)
    run("ip", "-n", "t.h1", "-4", "address", "flush", "eth0")

    def ask(tries):
        flags = ("--interface", "eth0", "--now", "--quit", "--foreground", "--timeout", 1, "--retries", tries)
        return run(*on("t.h1"), "busybox", "udhcpc", *flags, "--script", script, check=False).returncode == 0

    with dnsmasq("t.h3", "--dhcp-range=10.0.0.50,10.0.0.60") as rogue:
        assert not ask(1)
        rogue.expect("DHCPOFFER")
        with dnsmasq("t.h2", "--dhcp-range=10.0.0.0,static", f"--dhcp-host={mac(1)},10.0.0.1"):
            assert ask(10)
    assert "10.0.0.1" in addresses("t.h1")
    assert pings("t.h1", "10.0.0.2")
    wait_for(lambda: api.get("/v1/vnrs/t/traffic")["drops"]["forged_advertisement"])
    assert api.get("/v1/audit")["ok"]


def test_an_address_from_slaac_works_only_inside_an_also_prefix(deploy):
    deploy(office(h1={"also": f"{PREFIX}/64", "ip": "10.0.0.1/24"}, h3={"ip": "10.0.0.3/24"}))
    with dnsmasq("t.h2", f"--dhcp-range={PREFIX},ra-only"):
        wait_for(lambda: all(any(a.startswith(PREFIX) for a in addresses(host)) for host in ("t.h1", "t.h3")), 40)
        assert pings("t.h1", f"{PREFIX}2")
        assert not pings("t.h3", f"{PREFIX}2", "-w", 1)


def test_a_router_that_an_update_brings_gives_running_hosts_a_way_out_through_nat(api, deploy, secvne):
    deploy(with_hosts(office(), h2={"router": False}))
    with Program(*on("t.h1"), "sh", "-c", "echo running; exec sleep 600", until="running") as process, outside("t.h2"):
        update(api, office() | {"acl": [allow("h1", "h2", protocol="tcp", port=80), DENY]})
        wait_for(lambda: "via 10.0.0.2" in run("ip", "-n", "t.h3", "route").stdout)
        assert str(process.process.pid) in run("ip", "netns", "pids", "t.h1").stdout.split()
        with inside("outside"):
            server = socket.create_server((OUTSIDE, 80))
        with server, inside("t.h1"), socket.create_connection((OUTSIDE, 80), timeout=10):
            with (accepted := server.accept())[0]:
                assert accepted[1][0] == "192.0.2.1"
            with inside("t.h3"), pytest.raises(TimeoutError):
                socket.create_connection((OUTSIDE, 80), timeout=0.5)
        assert [secvne("trace", "t", host, OUTSIDE, "--port", 80)[0] for host in ("h1", "h3")] == [0, 1]

        update(api, with_hosts(office(), h2={"router": False}))
        wait_for(lambda: "default" not in run("ip", "-n", "t.h1", "route").stdout)


@contextlib.contextmanager
def outside(router):
    """A network that only the router has an interface in, and that has no route back."""
    run("ip", "netns", "add", "outside")
    try:
        run("ip", "-n", router, "link", "add", "wan", "type", "veth", "peer", "name", "wan", "netns", "outside")
        for namespace, address in ((router, "192.0.2.1"), ("outside", OUTSIDE)):
            run("ip", "-n", namespace, "-batch", "-", input=f"address add {address}/24 dev wan\nlink set wan up\n")
        run(*on(router), "tee", "/proc/sys/net/ipv4/ip_forward", input="1")
        nat = "table ip nat { chain out { type nat hook postrouting priority 100; oifname wan masquerade; }; }\n"
        run(*on(router), "nft", "-f", "-", input=nat)
        yield
    finally:
        run("ip", "netns", "delete", "outside")


def test_a_value_written_before_the_primarys_cloud_dies_is_read_after_it(api, lab, deploy, tmp_path):
    deploy(yaml.safe_load((ROOT / "policies/sessions.yaml").read_text()))
    [settings] = re.findall(r"^```keepalived\n(.*?)^```", (ROOT / "docs/workloads.md").read_text(), re.M | re.S)
    (file := tmp_path / "keepalived.conf").write_text(settings)
    primary, replica = "sessions.db1", "sessions.db2"

    def start(host):
        name = host.partition(".")[2]
        pids = (f"--{flag}={tmp_path}/{name}.{flag}" for flag in ("pid", "vrrp_pid"))
        flags = ("--dont-fork", "--log-console", "--no-syslog", "--vrrp", f"--use-file={file}", f"--config-id={name}")
        running.enter_context(Redis(host))
        running.enter_context(Program(*on(host), "keepalived", *flags, *pids, until="Entering BACKUP"))

    def ask(*command):
        with Connection("sessions.app", FLOATING) as connection:
            return connection.ask(*command)

    def holders():
        return [host for host in (primary, replica) if FLOATING in addresses(host)]

    with contextlib.ExitStack() as running:
        start(primary)
        start(replica)
        wait_for(lambda: holders() == [primary])
        with Connection("sessions.app", FLOATING) as connection:
            wait_for(lambda: connection.ask("SET", "cart", "full") == "OK")
            assert connection.ask("WAIT", 1, 0) == "1"

        running.callback(lab.fault, "restore")
        lab.fault("kill", "private")
        wait_for(lambda: holders() == [replica])
        assert ask("GET", "cart") == "full"
        assert api.get("/v1/vnrs/sessions/trace", **{"from": "app", "to": FLOATING})["target"] == "db2"

        wait_for(lambda: ask("SET", "cart", "paid") == "OK")
        lab.fault("restore")
        wait_for(lambda: run(*on(primary), "redis-cli", "GET", "cart").stdout == "paid\n", 60)
        assert holders() == [replica]
