"""What tenants can count on, shown with real switches."""

import socket
import time
from itertools import chain, pairwise

import pytest

from tests.support.acls import DENY, Network, allow, compare_with_plain_reading
from tests.support.counters import check_link_counters, scraped_drops, send
from tests.support.datagrams import Datagram
from tests.support.namespaces import inside
from tests.support.processes import run, wait_for
from tests.support.specs import LINK_CLASSES, link, mac, node, pair, request
from tests.support.traffic import (
    Link,
    Tap,
    advertisement_frame,
    arp_frame,
    flow_frame,
    iperf,
    pings,
    raw_frame,
    tagged,
    udp6_frame,
    udp_frame,
)

pytestmark = pytest.mark.datapath


def test_hosts_find_each_other_by_arp_and_neighbour_discovery(deploy):
    deploy(request("t", link("a", "b"), a=node(1, 3, at="pub1"), b=node(2, at="tru2")))
    for address in ("10.0.0.2", "fd00::2", "fe80::ff:fe00:2%eth0", "10.0.0.3", "fd00::3"):
        assert pings("t.h1", address), address


def test_duplicate_address_detection_works(deploy):
    deploy(pair("t", "pub1", "pub2"))
    run("ip", "-n", "t.h1", "address", "add", "fd00::2/64", "dev", "eth0")
    assert wait_for(lambda: "dadfailed" in run("ip", "-n", "t.h1", "address").stdout)


def test_tenants_with_equal_addresses_on_the_same_links_stay_apart(deploy):
    for name in ("red", "blue"):
        deploy(pair(name, "pub1", "tru1"))
    taps = {host: Tap(host) for host in ("red.h1", "red.h2", "blue.h1", "blue.h2")}
    for name in ("red", "blue"):
        payload = f"secret of {name}".encode()
        taps[f"{name}.h1"].send(udp_frame(payload), raw_frame(payload, mac(1)))

    for name in ("red", "blue"):
        frames = taps[f"{name}.h2"].received(b"secret of")
        assert len(frames) == 2
        assert all(name.encode() in frame for frame in frames)
        assert not [frame for frame in taps[f"{name}.h1"].received(b"secret of") if name.encode() not in frame]


def test_tenants_with_equal_macs_on_opposite_ends_of_a_tunnel_both_work(deploy):
    deploy(pair("red", "pub2", "tru1"))
    deploy(pair("blue", "tru1", "pub2"))
    for name in ("red", "blue"):
        Tap(f"{name}.h1").send(raw_frame(b"I am here", mac(1)))
    receivers = [Tap("red.h2"), Tap("blue.h2")]
    for name in ("red", "blue"):
        Tap(f"{name}.h1").send(raw_frame(name.encode(), mac(1), mac(2)))
    assert (len(receivers[0].received(b"red")), len(receivers[1].received(b"blue"))) == (1, 1)


@pytest.mark.parametrize("tpid", [0x8100, 0x88A8])
def test_a_tag_like_a_label_leads_into_no_other_network(deploy, tpid):
    for name in ("red", "blue"):
        deploy(pair(name, "pub1", "tru1", bw=0))
    sender, neighbour, victim = Tap("red.h1"), Tap("red.h2"), Tap("blue.h2")
    for vlan in range(1, 100):
        sender.send(tagged(raw_frame(b"intruder", mac(1)), vlan, tpid))
        time.sleep(0.002)
    assert len(neighbour.received(b"intruder")) == 99
    assert not victim.received(b"intruder")


def test_a_tenants_vlan_tag_arrives_unchanged_over_two_virtual_links(deploy):
    deploy(request("t", link("a", "b"), link("b", "c"), a=node(1, at="pub1"), b=node(at="tru1"), c=node(2, at="pri3")))
    frames = [tagged(udp_frame(b"tagged".ljust(1472)), 0xA000 | 100), tagged(raw_frame(b"tagged", mac(1)), 7)]
    receiver = Tap("t.h2")
    Tap("t.h1").send(*frames)
    assert [frame for frame in receiver.received(b"tagged") if frame[6:12] == frames[0][6:12]] == frames


@pytest.mark.parametrize(("bw", "priority"), [(1, 4), (0, 0)])
def test_a_tenants_tag_does_not_choose_the_priority_of_the_label(deploy, bw, priority):
    path = deploy(pair("t", "pub1", "tru1", bw=bw))["embedding"]["links"][0]["working"][0]["path"]
    links = [Link(*arc) for arc in pairwise(path)]
    Tap("t.h1").send(*(tagged(raw_frame(b"urgent", mac(1)), own << 13 | 5) for own in range(8)))
    assert [[frame[14] >> 5 for frame in each.received(b"urgent")] for each in links] == [[priority] * 8] * 2


def test_a_ring_delivers_a_broadcast_once_and_falls_silent(deploy):
    ring = [link("a", "b"), link("b", "c"), link("c", "d"), link("d", "a")]
    deploy(request("t", *ring, a=node(1), b=node(2), c=node(3), d=node(4)))
    taps = [Tap(f"t.h{number}") for number in (1, 2, 3, 4)]
    taps[0].send(raw_frame(b"hello all", mac(1)))
    assert [len(tap.received(b"hello all")) for tap in taps] == [0, 1, 1, 1]
    assert all(pings("t.h1", f"10.0.0.{number}") for number in (2, 3, 4))


def test_two_virtual_links_may_leave_a_switch_by_one_port(deploy):
    links = link("a", "b"), link("b", "c")
    network = deploy(request("t", *links, a=node(1, at="pub2"), b=node(at="tru1"), c=node(2, at="pub1")))
    paths = [route["working"][0]["path"] for route in network["embedding"]["links"]]
    assert paths == [["pub2", "tru1"], ["tru1", "pub2", "pub1"]]
    assert pings("t.h1", "10.0.0.2")


def test_only_a_hosts_own_addresses_get_through(deploy):
    deploy(request("t", link("a", "b"), a=node(1, 3, at="pub1"), b=node(2, at="pub2")))
    honest = {
        "IPv4": udp_frame(b"x"),
        "IPv6": udp6_frame(b"x", "fd00::1"),
        "ARP": arp_frame(mac(1), "10.0.0.1"),
        "advertisement": advertisement_frame("fd00::1"),
    }
    forged = {
        "MAC of a neighbour": udp_frame(b"x", eth_src=mac(3), ip_src="10.0.0.3"),
        "unknown MAC": raw_frame(b"x", mac(9)),
        "IPv4": udp_frame(b"x", ip_src="10.0.0.3"),
        "IPv4 under a tag": tagged(udp_frame(b"x", ip_src="10.0.0.3"), 5),
        "IPv4 under two tags": tagged(tagged(udp_frame(b"x", ip_src="10.0.0.3"), 0), 0),
        "IPv6": udp6_frame(b"x", "fd00::3"),
        "IPv6 from nowhere": udp6_frame(b"x", "::"),
        "ARP address": arp_frame(mac(1), "10.0.0.3"),
        "ARP MAC": arp_frame(mac(3), "10.0.0.1"),
        "advertisement": advertisement_frame("fd00::3"),
    }
    receiver = Tap("t.h2")
    Tap("t.h1").send(*forged.values(), *honest.values())
    arrived = receiver.received()
    assert [kind for kind, frame in honest.items() if frame not in arrived] == []
    assert [kind for kind, frame in forged.items() if frame in arrived] == []


@pytest.mark.parametrize("claims", [("fd00::1", "fd00::3", "fd00::1"), ("fd00::3", "fd00::1", "fd00::4")])
def test_the_verdict_on_one_advertisement_is_not_cached_for_the_next(deploy, claims):
    deploy(pair("t", "pub1", "pub2"))
    sender, receiver = Tap("t.h1"), Tap("t.h2")
    for claim in claims:
        sender.send(frame := advertisement_frame(claim))
        assert (frame in receiver.received()) == (claim == "fd00::1"), claim


def test_the_datapath_agrees_with_a_plain_reading_of_an_acl_with_every_kind_of_rule(api, lab):
    acl = [
        allow("h1", "h2", protocol="icmp"),
        DENY | {"protocol": "tcp", "port": "1000-1100"},
        allow("h2", "h1", protocol="udp", port="50-1050"),
        allow("h3", "h2"),
        allow(protocol="tcp", to="h1"),
        DENY,
    ]
    compare_with_plain_reading(network := Network(api, lab, "pub1", "pub2"), acl, 120)

    # Its ports are in the second fragment. The padding of the first shows allowed ones to a datapath that reads on.
    network.set_acl([allow("h1", "h2", protocol="udp", port=53), DENY])
    honest, options = Datagram(1, 2, 6, "udp", (5000, 53)), bytes([60, 0, 1, 4, 0, 0, 0, 0])
    padded = honest.frame(2, options, 0, True, protocol=60) + b"\x11" + options[1:] + honest.frames(0)[0][54:62]
    fragments = honest.frames(1, [24])
    for _ in range(2):  # the second time, the datapath has cached its verdict on the honest ones
        assert network.arriving([*fragments, padded], fragments) == set(fragments)


def test_each_dropped_frame_is_counted_once_by_its_reason_on_whichever_side_serves(deploy, api):
    acl = [{"action": "allow", "protocol": "tcp"}, {"action": "deny", "from": "h1", "protocol": "udp", "port": 9}]
    wanted = request("t", link("a", "b", 0), a=node(1, 3, avail=1), b=node(2)) | {"acl": acl}
    deploy(wanted)
    frames = {
        "forged_mac": [raw_frame(b"x", mac(3))],
        "forged_ip": [udp_frame(b"x", ip_src="10.0.0.3"), udp6_frame(b"x", "fd00::3")],
        "forged_arp": [arp_frame(mac(1), "10.0.0.3")] * 3,
        "forged_advertisement": [advertisement_frame("fd00::3")] * 4,
        "malformed": [tagged(tagged(udp_frame(b"x"), 1), 1)] * 5,
        "acl": [udp_frame(b"x")] * 6,
        "unknown_destination": [raw_frame(b"x", mac(1), mac(9))] * 7,
    }
    assert not any(api.get("/v1/vnrs/t/traffic")["drops"].values())

    def send_and_count(times):
        receiver = Tap("t.h2")
        send([*chain(*frames.values()), passing := raw_frame(b"honest", mac(1), mac(2))])
        assert set(receiver.received()) & {passing, *chain(*frames.values())} == {passing}
        expected = {reason: times * len(sent) for reason, sent in frames.items()}
        wait_for(lambda: scraped_drops(api) == expected, 10)
        return expected

    for times in (1, 2):
        expected = send_and_count(times)
        traffic = api.get("/v1/vnrs/t/traffic")
        assert (traffic["drops"], traffic["forged_by"], traffic["unread"]) == (expected, {"h1": times * 10}, [])
        assert traffic["denied_by"] == [{"index": 1, "rule": "deny from h1 protocol udp port 9", "packets": times * 6}]
        assert api.call("POST", "/v1/vnrs/t/failover").status_code == 200

    # An update gives the network new rules, which count from 0. The metric goes on.
    assert api.call("PUT", "/v1/vnrs/t", json=wanted | {"acl": acl[1:]}).status_code == 200
    wait_for(lambda: not api.network("t")["change"])
    send_and_count(3)
    assert api.get("/v1/audit")["ok"]


def test_a_host_cannot_reach_the_machine_that_runs_the_switches(deploy):
    port = deploy(pair("t", "pub1", "pub2"))["ports"][0]["name"]
    port_mac = run("ip", "-brief", "link", "show", port).stdout.split()[2]
    run("ip", "address", "replace", "10.0.0.200/24", "dev", "lo")
    run("ip", "-n", "t.h1", "neighbour", "add", "10.0.0.200", "lladdr", port_mac, "dev", "eth0")
    with socket.socket(type=socket.SOCK_DGRAM) as service:
        service.bind(("10.0.0.200", 9))
        service.settimeout(0.5)
        with inside("t.h1"), socket.socket(type=socket.SOCK_DGRAM) as client:
            client.sendto(b"knock", ("10.0.0.200", 9))
        with pytest.raises(TimeoutError):
            service.recv(100)


@pytest.mark.parametrize("protocol", ["tcp", "udp"])
def test_a_split_link_uses_all_its_paths_by_their_shares(deploy, protocol):
    network = deploy(pair("t", "pub1", "pub2", bw=300))
    paths = network["embedding"]["links"][0]["working"]
    assert paths == [
        {"path": ["pub1", "pub2"], "bw": 200, "delay": 1},
        {"path": ["pub1", "pub3", "pub2"], "bw": 100, "delay": 2},
    ]

    for source, target in ((1, 2), (2, 1)):
        sender, receiver = Tap(f"t.h{source}"), Tap(f"t.h{target}")
        links = Link(f"pub{source}", f"pub{target}"), Link(f"pub{source}", "pub3")
        for flow in range(600):
            sender.send(flow_frame(b"spread", protocol, source, target, port=1024 + flow))
            time.sleep(0.001)
        direct, detour = (each.labelled() for each in links)
        assert len([frame for frame in receiver.received(b"spread") if frame[23] != socket.IPPROTO_ICMP]) == 600
        assert 0.55 < direct / (direct + detour) < 0.8


def test_a_split_links_counters_say_what_it_carried_and_what_was_dropped(deploy, api):
    assert api.post(request("wide", link("a", "b", 197), a=node(at="pub1"), b=node(at="pub2"))).status_code == 201
    assert len(deploy(pair("t", "pub1", "pub2", bw=4))["embedding"]["links"][0]["working"]) == 2
    check_link_counters(api)


def test_a_broadcast_goes_on_after_a_split_link(deploy):
    links = link("a", "b", bw=300), link("a", "c")
    deploy(request("t", *links, a=node(1, at="pub1"), b=node(2, at="pub2"), c=node(3, at="pri1")))
    taps = [Tap("t.h2"), Tap("t.h3")]
    frame = raw_frame(b"hello all", mac(1))
    Tap("t.h1").send(frame)
    assert [tap.received(b"hello all") for tap in taps] == [[frame], [frame]]


@pytest.mark.parametrize("kind", LINK_CLASSES)
def test_full_size_packets_cross_every_link_class(deploy, api, kind):
    ends = LINK_CLASSES[kind]
    network = deploy(pair("t", *ends))
    assert network["embedding"]["links"][0]["working"][0]["path"] == list(ends)
    assert [k["tunnel"] for k in api.get("/v1/substrate")["links"] if k["bw_used"]] == [kind]
    assert pings("t.h1", "10.0.0.2", "-M", "do", "-s", 1472)


@pytest.mark.parametrize(("kind", "bw"), [("plain", 5), ("mac", 20), ("encrypted", 50)])
def test_tcp_gets_the_bandwidth_of_its_link(deploy, kind, bw):
    deploy(pair("t", *LINK_CLASSES[kind], bw=bw))
    assert 0.8 * bw <= iperf("t.h1", "t.h2", "10.0.0.2", "--time", 5, "--congestion", "cubic") <= 1.15 * bw


def test_each_direction_has_its_own_meter(deploy):
    deploy(pair("t", "pub1", "pub2", bw=5))
    assert 4 <= iperf("t.h1", "t.h2", "10.0.0.2", "--udp", "--bitrate", "20M", "--time", 3, "--reverse") <= 5.75


def test_broadcasts_count_against_the_bandwidth(deploy):
    deploy(pair("t", "pub1", "pub2", bw=0.1))
    sender, receiver = Tap("t.h1"), Tap("t.h2")
    for _ in range(500):
        sender.send(raw_frame(b"flood".ljust(1400), mac(1)))
        time.sleep(0.001)
    assert 0 < len(receiver.received(b"flood")) < 100


@pytest.mark.parametrize("avail", [(0, 2), (2, 2), (1, 0)])
def test_failover_moves_all_traffic_to_the_other_side_and_back(deploy, api, lab, avail):
    network = deploy(request("t", link("a", "b"), a=node(1, avail=avail[0]), b=node(2, avail=avail[1])))
    route = network["embedding"]["links"][0]
    first_hops = {side: route[side][0]["path"][:2] for side in ("working", "backup")}
    rules = lab.all_rules()

    for serving, idle in (("backup", "working"), ("working", "backup")):
        response = api.call("POST", "/v1/vnrs/t/failover")
        assert (response.status_code, response.json()["serving"]) == (200, serving)
        assert response.json()["embedding"] == network["embedding"]
        assert pings("t.h1", "10.0.0.2")
        links = {side: Link(*ends) for side, ends in first_hops.items()}
        assert pings("t.h1", "10.0.0.2", count=10)
        assert links[serving].labelled() >= 10
        assert links[idle].labelled() == 0
        # The backup's rules were there from the start: nothing but the gate has changed.
        changed = {line for switch, lines in lab.all_rules().items() for line in set(lines) ^ set(rules[switch])}
        assert all("table=4," in line for line in changed)
        assert changed


def test_a_host_with_two_ports_gets_each_frame_once(deploy):
    deploy(request("t", link("a", "b"), a=node(1, avail=2), b=node(2, avail=2)))
    taps = [Tap("t.h1"), Tap("t.h2")]
    taps[0].send(raw_frame(b"hello all", mac(1)))
    assert [len(tap.received(b"hello all")) for tap in taps] == [0, 1]


def test_no_tenant_frame_goes_to_the_controller(deploy, lab):
    deploy(pair("t", "pub1", "pub2"))
    port = lab.vsctl("list-ports", "pub1").split()[-1]
    for fields in (f"dl_src={mac(9)}", f"dl_src={mac(1)},dl_dst={mac(9)},dl_type=0x88b5"):
        assert lab.ovs("ovs-appctl", "ofproto/trace", "pub1", f"in_port={port},{fields}").endswith("actions: drop\n")
    assert "CONTROLLER" not in str(lab.all_rules())
