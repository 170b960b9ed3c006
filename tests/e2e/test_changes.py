"""Updates, drains, reloads and ACLs under real traffic."""

import json
import socket

import pytest

from tests.support import namespaces
from tests.support.processes import Controller, Lab, away, wait_for
from tests.support.specs import link, node, pair, request, substrate
from tests.support.traffic import Ping, pings

OFFERED = substrate({ends: {"bw": 50} for ends in ("p-q", "q-r", "p-r", "p-s", "r-s", "s-t", "r-t")}, s={"sec": 2})


@pytest.fixture(scope="module")
def topology(tmp_path_factory):
    (path := tmp_path_factory.mktemp("changes") / "five.json").write_text(json.dumps(OFFERED))
    return path


@pytest.fixture(scope="module")
def clouds(sandbox, topology):
    with Controller("--substrate", topology) as controller, Lab("--topology", topology, "--no-cli") as lab:
        yield controller, lab
    assert "Traceback" not in controller.output + lab.output


def update(api, wanted):
    assert (answer := api.call("PUT", "/v1/vnrs/t", json=wanted)).status_code == 200, answer.text
    return namespaces.plugged_in(api, "t")


def path_of(api):
    return api.network("t")["embedding"]["links"][0]["working"][0]["path"]


def test_hosts_that_stay_lose_no_packet_whatever_changes_around_them(deploy, api, lab):
    a, b = node(1, at="p"), node(2, at="r")
    deploy(first := request("t", link("a", "b"), a=a, b=b))
    with Ping("t.h1") as ping:
        update(api, request("t", link("a", "b", 80), a=node(1, 4, at="p"), b=b))
        assert pings("t.h4", "10.0.0.2")
        update(api, request("t", link("a", "c"), link("c", "b"), a=a, b=b, c=node(3, at="t")))
        assert pings("t.h3", "10.0.0.1")
        update(api, request("t", link("b", "a"), a=a, b=b | {"avail": 1}) | {"acl": [{"action": "allow"}]})
        update(api, first)
    assert (ping.interruptions, ping.duplicates) == (0, 0)
    wait_for(lambda: namespaces.named() == ["t.h1", "t.h2"] and set(lab.all_rules()) == {"p", "r"})
    assert api.get("/v1/audit")["ok"]


def test_the_old_rules_carry_the_traffic_until_every_switch_has_the_new(deploy, api, lab):
    deploy(pair("t", "p", "q"))
    with Ping("t.h1") as ping:
        with away(api, lab, "r"):
            for bw in (70, 80):
                answer = api.call("PUT", "/v1/vnrs/t", json=pair("t", "p", "q", bw=bw))
                assert answer.json()["problems"] == [
                    "switch r is not connected",
                    "its earlier rules still carry the traffic",
                ]
        api.await_state("t", "active")
    assert ping.interruptions == 0
    api.delete("t")
    wait_for(lambda: not lab.all_rules())


def test_a_drain_takes_traffic_off_a_switch_without_loss(deploy, api, lab):
    deploy(pair("t", "p", "t"))
    [transit] = path_of(api)[1:-1]
    with Ping("t.h1") as ping:
        assert api.call("PUT", f"/v1/substrate/drains/{transit}").json() == {
            "switches": [transit],
            "moved": ["t"],
            "stuck": {},
        }
        wait_for(lambda: not lab.rules(transit))
    api.call("DELETE", f"/v1/substrate/drains/{transit}")
    assert (ping.interruptions, transit in path_of(api)) == (0, False)


def test_a_switch_leaves_and_joins_the_substrate_without_a_restart(deploy, api, lab, topology):
    def reload(offered):
        topology.write_text(json.dumps(offered))
        return api.call("POST", "/v1/substrate/reload").json()

    deploy(pair("t", "p", "t"))
    deploy(pair("other", "p", "q"))
    [gone] = path_of(api)[1:-1]
    nodes = {name: switch for name, switch in OFFERED["nodes"].items() if name != gone}
    with Ping("other.h1") as bystander:
        assert reload(OFFERED | {"nodes": nodes, "links": [k for k in OFFERED["links"] if gone not in k["between"]]})[
            "moved"
        ] == ["t"]
        assert pings("t.h1", "10.0.0.2")
        wait_for(lambda: gone not in lab.vsctl("list-br").split())
        assert api.get("/healthz")["switches"] == {"connected": 4, "total": 4}
        reload(OFFERED)
        wait_for(lambda: not api.unwell(), 60)
    assert bystander.interruptions == 0
    deploy(pair("back", "p", gone))
    assert pings("back.h1", "10.0.0.2")


def opened(host, kind, family=socket.AF_INET):
    with namespaces.inside(f"t.{host}"):
        made = socket.socket(family, kind)
    made.settimeout(0.4)
    return made


def connects(source, target, port, version=4, source_port=0):
    family, address = (socket.AF_INET, f"10.0.0.{target}") if version == 4 else (socket.AF_INET6, f"fd00::{target}")
    with (
        opened(f"h{target}", socket.SOCK_STREAM, family) as server,
        opened(f"h{source}", socket.SOCK_STREAM, family) as client,
    ):
        server.bind((address, port))
        server.listen()
        client.bind(("", source_port))
        return client.connect_ex((address, port)) == 0


def delivers(target, port, size):
    with opened(f"h{target}", socket.SOCK_DGRAM) as server, opened("h3", socket.SOCK_DGRAM) as client:
        server.bind(("", port))
        client.sendto(bytes(size), (f"10.0.0.{target}", port))
        try:
            return len(server.recv(size)) == size
        except TimeoutError:
            return False


@pytest.mark.datapath
def test_the_first_rule_that_matches_decides_at_the_ingress_on_both_sides(deploy, api):
    acl = [
        {"action": "deny", "to": "h2", "protocol": "tcp", "port": 8003},
        {"action": "allow", "from": "h1", "to": "h2", "protocol": "tcp", "port": "8000-8010"},
        {"action": "deny", "from": "h3", "protocol": "udp", "port": 53},
        {"action": "allow", "from": "10.0.0.3", "to": "10.0.0.0/30"},
        {"action": "allow", "from": "fd00::/64", "to": "fd00::3", "protocol": "icmp"},
        {"action": "deny"},
    ]
    deploy(request("t", link("a", "b"), a=node(1, 3, avail=1), b=node(2, avail=1)) | {"acl": acl})
    for side in ("working", "backup"):
        api.call("POST", f"/v1/vnrs/t/failover?to={side}")
        assert pings("t.h3", "10.0.0.2")
        assert pings("t.h2", "fd00::3")
        assert wait_for(lambda: connects(1, 2, 8010) and connects(1, 2, 8000, version=6))
        assert not any(
            [connects(1, 2, 8003), connects(1, 2, 8011), connects(2, 1, 22, source_port=8005), connects(1, 3, 22)]
        )
        assert [delivers(2, 54, 100), delivers(2, 53, 100), delivers(2, 53, 3000)] == [True, False, False]
    assert api.get("/v1/audit")["ok"]


@pytest.mark.datapath
def test_counters_show_what_a_link_carried_and_what_its_meter_dropped(deploy, api):
    deploy(pair("t", "p", "q", bw=0.1))
    assert pings("t.h1", "10.0.0.2")
    with opened("h1", socket.SOCK_DGRAM) as client:
        for _ in range(100):
            client.sendto(bytes(1000), ("10.0.0.2", 9))

    def counted():
        forth, back = api.get("/v1/vnrs/t/traffic")["links"]
        return forth["packets"] + forth["dropped_packets"] >= 100 and (forth, back)

    forth, back = wait_for(counted)
    assert (forth["between"], back["dropped_packets"]) == (["a", "b"], 0)
    assert forth["dropped_bytes"] > forth["bytes"] > 10_000
