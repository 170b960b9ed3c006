"""Each fault on real switches. How long the silences are is for benchmarks/outage.py."""

import contextlib
import re
import time

import pytest

from tests.support.namespaces import plugged_in
from tests.support.processes import BIN, away, run, wait_for
from tests.support.specs import LINK_CLASSES, link, mac, node, pair, request
from tests.support.traffic import Link, Ping, Tap, bfd_frame, floods, pings, raw_frame

EVERY_10_MS = {"interval": 0.01}


@pytest.fixture(autouse=True)
def restore(api, lab):
    yield
    lab.fault("restore")
    wait_for(lambda: not api.unwell(), 40)


def twins(a, b, **options):
    """Both ends are replicated, so each host is plugged into both sides."""
    return request("t", link("a", "b"), a=node(1, at=a, avail=2), b=node(2, at=b, avail=2), **options)


@contextlib.contextmanager
def hanging(api, *switches):
    """The switches' connections stay open and carry nothing, as when a machine loses power."""
    ports = [re.findall(rf"switch {name} connected from \S+:(\d+)", api.output)[-1] for name in switches]
    drops = "".join(f"tcp {end} {port} drop;" for port in ports for end in ("sport", "dport"))
    run("nft", f"add table ip hang; add chain ip hang in {{ type filter hook input priority 0; {drops} }}")
    try:
        yield
    finally:
        run("nft", "delete table ip hang")


@pytest.mark.parametrize(
    ("ends", "flags", "why"),
    [
        (("pub1", "pub2"), [], "no carrier"),
        (("tru1", "tru2"), [], "no carrier"),
        (("pub1", "pub3"), ["--silent"], "no frame gets through"),
        (("pri1", "pri2"), ["--silent"], "no frame gets through"),
    ],
)
def test_a_cut_interrupts_once_and_spares_other_networks(deploy, api, lab, ends, flags, why):
    before = deploy(twins(*ends))["embedding"]
    deploy(pair("other", "pub3", "tru3"))
    with Ping("t.h1", **EVERY_10_MS) as ping, Ping("other.h1", **EVERY_10_MS) as bystander:
        lab.fault("cut", *ends, *flags)
        wait_for(lambda: api.events("t") == ["admitted", "failed over", "healed"])
        network = api.await_state("t", "active")
    assert (ping.interruptions <= 1, ping.duplicates, bystander.interruptions) == (True, 0, 0)
    assert network["history"][1]["detail"] == f"to the backup side: link {'-'.join(ends)} is down ({why})"
    assert network["embedding"]["links"][0]["backup"] == before["links"][0]["backup"]
    assert (api.unwell(), api.events("other")) == ({"-".join(ends): "down"}, ["admitted"])
    assert len(api.post(pair("new", *ends), dry_run="true").json()["embedding"]["links"][0]["working"][0]["path"]) > 2

    assert api.call("POST", "/v1/vnrs/t/failover").json()["serving"] == "working"
    assert pings("t.h1", "10.0.0.2"), "the healed side carries traffic"


def test_a_dead_switch_loses_its_replica_and_its_unreplicated_node_and_their_hosts_follow(deploy, api, lab):
    single = request("single", link("a", "b"), a=node(1, at="pub2"), b=node(2, trust=1.2))
    dead = deploy(single)["embedding"]["nodes"]["b"]
    twin = deploy(request("t", link("a", "b"), a=node(1, at="pub2"), b=node(2, avail=2)))["embedding"]["nodes"]["b"]
    # The two sides cost the same, so either may be the one that is there.
    [side] = [side for side, switch in twin.items() if switch == dead["working"]]
    api.call("POST", f"/v1/vnrs/t/failover?to={side}")
    with Ping("t.h1", **EVERY_10_MS) as ping, Ping("single.h1", **EVERY_10_MS):
        lab.fault("kill", dead["working"])
        wait_for(lambda: api.events("t")[-1] == api.events("single")[-1] == "healed")
        wait_for(lambda: all(port["number"] for port in api.network("t")["ports"]))
    assert (ping.interruptions, api.network("t")["state"], api.unwell()[dead["working"]]) == (1, "active", "down")
    api.call("POST", "/v1/vnrs/t/failover")
    assert pings("t.h1", "10.0.0.2")


def test_a_cloud_that_dies_without_a_word_and_returns_never_serves_twice(deploy, api, lab):
    deploy(twins("tru1", "tru2", disjoint="cloud"))
    with Ping("t.h1", **EVERY_10_MS) as ping:
        with hanging(api, "tru1", "tru2", "tru3"):
            lab.fault("kill", "trusted")
            network = wait_for(lambda: "not healed" in api.events("t") and api.network("t"), 10)
            assert api.get("/healthz")["switches"]["connected"] == 9
            assert api.get("/v1/substrate")["clouds"]["trusted"]["health"] == "down"
        assert (network["state"], network["serving"]) == ("degraded", "backup")
        assert network["problems"][-1] == "cannot heal: node a: pinned to tru1, which is down or drained"
        wait_for(lambda: not any(name.startswith("vn") for name in lab.vsctl("list-ports", "tru2").split()))
        lab.fault("restore")
        assert api.await_state("t", "active")["serving"] == "backup"
    assert (ping.interruptions, ping.duplicates) == (1, 0)
    assert api.get("/v1/audit")["ok"]


def test_a_switch_that_missed_a_failover_cannot_reach_the_serving_side(deploy, api, lab):
    deploy(request("t", link("a", "b"), a=node(1, at="pri3"), b=node(2, at="tru3", avail=2)))
    with away(api, lab, "tru3"):
        lab.fault("cut", "pri3", "tru3")
        wait_for(lambda: api.network("t")["serving"] == "backup")
        for device in ("pri3-tru3", "tru3-pri3"):
            run("ip", "link", "set", device, "up")
        receiver, wire = Tap("t.h1"), Link("tru3", "pri3")
        Tap("t.h2", "working").send(*[raw_frame(b"stale", mac(2))] * 20)
        Tap("t.h2", "backup").send(raw_frame(b"fresh", mac(2)))
        arrived = b"".join(receiver.received())
        assert (b"stale" in arrived, b"fresh" in arrived) == (False, True)
        assert wire.labelled() >= 20, "the old rules did forward"


def test_a_switch_that_only_loses_the_controller_keeps_its_traffic(deploy, api, lab):
    deploy(twins("pub1", "pub2"))
    with Ping("t.h1", **EVERY_10_MS) as ping, away(api, lab, "pub2"):
        time.sleep(1)
        assert (api.unwell(), api.network("t")["state"]) == ({"pub2": "unknown"}, "active")
    assert (ping.interruptions, api.events("t")) == (0, ["admitted"])


def test_an_unprotected_network_is_down_while_nothing_secure_enough_is_left(deploy, api, lab):
    deploy(pair("t", "pub1", "pri1", sec=5))
    lab.fault("cut", "pub1", "pri1")
    wait_for(lambda: api.events("t") == ["admitted", "down", "not healed"])
    traced = run(BIN / "secvne", "trace", "t", "h1", "h2", check=False)
    assert (traced.returncode, traced.stdout.splitlines()[1]) == (1, "  link pri1-pub1 is down (no carrier)")
    assert not pings("t.h1", "10.0.0.2")
    lab.fault("restore")
    api.await_state("t", "active")
    assert pings("t.h1", "10.0.0.2")


def test_a_flapping_link_goes_down_once(deploy, api, lab):
    deploy(twins("pub2", "pub3"))
    for _ in range(3):
        for state in ("down", "up"):
            run("ip", "link", "set", "pub2-pub3", state)
            time.sleep(0.15)
    assert api.unwell() == {"pub2-pub3": "down"}
    assert api.output.count("WARNING link pub2-pub3 is down") == api.events("t").count("failed over") == 1


def test_a_tenants_own_bfd_is_only_traffic(deploy, api):
    deploy(pair("t", "pub1", "tru1"))
    receiver = Tap("t.h2")
    Tap("t.h1").send(*[bfd_frame()] * 3)
    assert len(receiver.received(bfd_frame())) == 3


def test_a_flooded_link_is_not_taken_for_cut(deploy, api):
    names = [deploy(pair(f"n{number}", *LINK_CLASSES["mac"], bw=0))["name"] for number in range(3)]
    with floods(dict.fromkeys(names, ("--udp",))):
        time.sleep(4)
    assert [api.events(name) for name in names] == [["admitted"]] * 3


def test_a_policy_alone_can_be_pinged_and_its_hosts_outlive_a_change_of_alternative(api, lab):
    policy = "cpu(a) = 1 & cpu(b) = 1 & bw(a,b) = 5 & (avail(b) = 1 & cloud(b) >= 5 | avail(b) = 0 & cloud(b) = 1.2)"
    response = api.call("POST", "/v1/vnrs?name=t", data=policy, headers={"content-type": "text/plain"})
    assert response.json()["embedding"]["nodes"]["b"]["backup"] is None
    plugged_in(api, "t")
    with Ping("t.a", **EVERY_10_MS):
        lab.fault("kill", "trusted")
        wait_for(lambda: "healed" in api.events("t"))
    plugged_in(api, "t")
    assert api.call("POST", "/v1/vnrs/t/failover").json()["serving"] == "backup"
    assert pings("t.a", "10.0.0.2")


@contextlib.contextmanager
def full(lab, switch):
    """The switch takes no further flow for a port."""
    table = ["--id=@table", "create", "Flow_Table", "flow_limit=0", "overflow_policy=refuse"]
    lab.vsctl("--", *table, "--", "set", "Bridge", switch, "flow_tables:0=@table")
    try:
        yield
    finally:
        lab.vsctl("clear", "Bridge", switch, "flow_tables")


@pytest.mark.parametrize("trouble", ["full", "hanging"])
def test_healing_gets_round_a_switch_that_takes_no_rules(deploy, api, lab, trouble):
    deploy(pair("t", "pub1", "pub2"))
    with full(lab, "pub3") if trouble == "full" else hanging(api, "pub3"):
        lab.fault("cut", "pub1", "pub2")
        wait_for(lambda: "healed" in api.events("t"))
        assert pings("t.h1", "10.0.0.2")
        network = api.network("t")
    assert [event["event"] for event in network["history"]] == ["admitted", "down", "healed"]
    assert "pub3" not in network["history"][-1]["detail"] + str(network["embedding"])


def test_a_serving_switch_that_loses_its_rules_and_takes_none_causes_a_failover(deploy, api, lab):
    deploy(twins("pub1", "pub2"))
    with full(lab, "pub2"):
        lab.ofctl("del-flows", "pub2")
        network = wait_for(lambda: (found := api.network("t"))["serving"] == "backup" and found)
        assert pings("t.h1", "10.0.0.2")
    assert network["history"][1]["detail"] == "to the backup side: switch pub2 refused a rule: OFPFMFC_TABLE_FULL(1)"
    api.await_state("t", "active")


def test_a_host_whose_port_is_down_is_named_everywhere_and_its_replica_takes_over(deploy, api):
    ports = deploy(request("t", link("a", "b"), a=node(1, at="pub1"), b=node(2, at="pub2", avail=2)))["ports"]
    _, working, backup = (port["name"] for port in ports)
    for port in (backup, working):
        run("ip", "link", "set", port, "down")
    network, cause = api.await_state("t", "down"), "host h2 is missing: its port on pub2 is down"
    assert (network["problems"][0], network["missing"], network["ready"]) == (cause, ["h2"], False)
    assert [port["live"] for port in network["ports"]] == [True, False, False]
    traced = api.get("/v1/vnrs/t/trace", **{"from": "h1", "to": "h2"})
    assert (traced["arrives"], traced["problems"]) == (False, [cause])
    assert 'secvne_host_missing{host="h2",network="t"} 1' in api.call("GET", "/metrics").text

    run("ip", "link", "set", backup, "up")
    assert api.await_state("t", "degraded")["serving"] == "backup"
    assert pings("t.h1", "10.0.0.2")
    chosen = api.call("POST", "/v1/vnrs/t/failover").json()
    assert (chosen["serving"], chosen["warnings"]) == ("working", ["the working side is not ready: it lacks host h2"])
