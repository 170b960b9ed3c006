"""Switches come to hold exactly what they should, whatever they held before."""

import os
import re
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support import namespaces
from tests.support.processes import BIN, away, run, wait_for
from tests.support.specs import link, node, pair, port_ranges, request
from tests.support.traffic import pings

PROTECTED = request("t", link("a", "b"), link("b", "c", bw=0), a=node(1), b=node(2, avail=2), c=node(3))


@pytest.fixture(autouse=True)
def settled(api):
    """A link that the test before took down is held down for a while."""
    wait_for(lambda: not api.unwell(), 40)


def test_all_switches_and_links_are_up(api):
    assert api.get("/healthz") == {"role": "active", "switches": {"connected": 9, "total": 9}}
    assert {link["health"] for link in api.get("/v1/substrate")["links"]} == {"up"}


def test_created_means_that_both_sides_are_installed(api, lab):
    response = api.post(request("t", link("a", "b"), a=node(avail=2), b=node(avail=2)))
    assert (response.status_code, response.json()["state"]) == (201, "active")
    route = response.json()["embedding"]["links"][0]
    assert set(lab.all_rules()) == {s for side in ("working", "backup") for path in route[side] for s in path["path"]}


def test_deleting_leaves_no_flow_group_meter_or_host_and_spares_the_others(deploy, api, lab):
    deploy(pair("stays", "pub1", "tru1"))
    before = lab.all_rules()
    deploy(PROTECTED)
    assert all(kind in str(lab.all_rules()) for kind in ("cookie=", "group_id=", "meter="))

    assert api.delete("t").status_code == 204
    assert lab.all_rules() == before
    wait_for(lambda: namespaces.named() == ["stays.h1", "stays.h2"])
    assert pings("stays.h1", "10.0.0.2")
    assert api.delete("stays").status_code == 204
    assert lab.all_rules() == {}


def test_an_expired_network_leaves_nothing(api, lab):
    assert api.post(pair("t") | {"lifetime": 1}).status_code == 201
    wait_for(lambda: not api.names() and not lab.all_rules())
    assert api.reserved() == (0, 0)


def test_a_network_is_pending_until_a_late_switch_has_its_rules(api, lab):
    with away(api, lab, "pub2"):
        response = api.post(pair("t", "pub1", "tru1"))
        assert (response.status_code, response.json()["state"]) == (202, "pending")
        assert response.json()["problems"] == ["switch pub2 is not connected"]
    api.await_state("t", "active")
    namespaces.plugged_in(api, "t")
    assert pings("t.h1", "10.0.0.2")


def test_a_switch_that_returns_unchanged_is_sent_nothing(deploy, api, lab):
    deploy(request("t", link("a", "b", bw=300), a=node(1, at="pub1", avail=0), b=node(2, at="pub2")))

    def ages():
        dumps = (lab.ofctl(kind, "pub1") for kind in ("dump-flows", "dump-group-stats", "meter-stats"))
        return [float(age) for dump in dumps for age in re.findall(r"duration[=:]([\d.]+)s", dump)]

    with away(api, lab, "pub1"):
        assert pings("t.h1", "10.0.0.2", count=20)
        before = ages()
    api.await_state("t", "active")
    assert len(ages()) == len(before)
    assert min(ages()) > min(before)


def test_a_switch_that_returns_changed_is_repaired(deploy, api, lab):
    deploy(pair("t", "pub1", "tru1"))
    rules = lab.rules("pub1")
    group, meter = (re.search(rf"{kind}=(\d+)", str(rules))[1] for kind in ("group_id", "meter"))
    with away(api, lab, "pub1"):
        lab.ofctl("del-flows", "pub1", "table=1")
        lab.ofctl("mod-flows", "pub1", "table=0,actions=drop")
        [gate] = [line for line in rules if "table=4," in line]
        lab.ofctl("add-flow", "pub1", gate.replace("actions=", "actions=set_queue:1,"))
        lab.ofctl("mod-group", "pub1", f"group_id={group},type=all,bucket=output:1")
        lab.ofctl("mod-meter", "pub1", f"meter={meter},pktps,band=type=drop,rate=1")
        lab.ofctl("add-group", "pub1", "group_id=7,type=ff,bucket=watch_port:1,output:1")
        lab.ofctl("add-meter", "pub1", "meter=60000,kbps,band=type=drop,rate=1")
        for stray in (
            "priority=65535,actions=normal",
            "table=9,tcp,nw_src=10.1.0.0/16,tp_dst=0x10/0xf0,idle_timeout=900,actions=group:7",
            "table=9,ip,reg3=5,ct_state=+trk+new,tun_id=9,actions=ct(commit),learn(table=8),resubmit(,8)",
            "table=9,priority=7,ipv6,ipv6_src=fd00::/8,dl_vlan=3,dl_vlan_pcp=2,actions=clear_actions",
        ):
            lab.ofctl("add-flow", "pub1", stray)
    api.await_state("t", "active")
    assert lab.rules("pub1") == rules
    assert pings("t.h1", "10.0.0.2")


def test_rules_changed_by_hand_are_audited_and_repaired(deploy, api, lab):
    deploy(pair("t", "pub1", "tru1"))
    rules = lab.rules("pub1")
    assert run(BIN / "secvne", "audit").stdout == "9 of 9 switches hold exactly the rules that they should\n"
    meter = re.search(r"meter=(\d+)", str(rules))[1]

    def tamper_and_audit():
        lab.ofctl("del-flows", "pub1", "table=4")
        lab.ofctl("mod-meter", "pub1", f"meter={meter},kbps,band=type=drop,rate=1")
        lab.ofctl("add-flow", "pub1", "priority=99,in_port=7,actions=normal")
        found = api.get("/v1/audit")["switches"]["pub1"]["differences"]
        # A repair may have come first.
        return len(found) == 3 and [(each["kind"], each["network"], each["rule"].split(",")[0]) for each in found]

    assert wait_for(tamper_and_audit) == [
        ("missing", "t", "flow table=4"),
        ("changed", "t", f"meter {meter}"),
        ("stray", None, "flow table=0"),
    ]
    wait_for(lambda: lab.rules("pub1") == rules)
    assert api.get("/v1/audit")["ok"]
    assert pings("t.h1", "10.0.0.2")


def test_a_switch_that_missed_a_deletion_drops_the_rules_on_its_return(deploy, api, lab):
    deploy(pair("t", "pub1", "tru1"))
    with away(api, lab, "pub2"):
        assert api.delete("t").status_code == 204
        assert list(lab.all_rules()) == ["pub2"]
    wait_for(lambda: not lab.all_rules())


def test_a_switch_that_missed_a_failover_follows_on_its_return(deploy, api, lab):
    network = deploy(PROTECTED)
    with away(api, lab, network["embedding"]["nodes"]["b"]["backup"]):
        assert api.call("POST", "/v1/vnrs/t/failover").status_code == 202
    api.await_state("t", "active")
    assert pings("t.h1", "10.0.0.3")


@pytest.fixture
def full_table(lab):
    """Leaves pub1 no room in its forwarding table, and returns how to make room again."""
    table = ["--id=@table", "create", "Flow_Table", "flow_limit=0", "overflow_policy=refuse"]
    lab.vsctl("--", *table, "--", "set", "Bridge", "pub1", "flow_tables:5=@table")

    def make_room():
        lab.vsctl("clear", "Bridge", "pub1", "flow_tables")

    yield make_room
    make_room()


def test_a_refused_rule_is_reported_and_tried_again(api, lab, full_table):
    response = api.post(pair("t", "pub1", "pub2"))
    assert (response.status_code, response.json()["state"]) == (202, "pending")
    assert response.json()["problems"] == ["switch pub1 refused a rule: OFPFMFC_TABLE_FULL(1)"]
    api.expect("ERROR network t: switch pub1 refused a rule")
    assert "cookie=" not in str(lab.rules("pub1")), "half a network is in force"
    # Only passing through, another network needs nothing of that table.
    assert api.post(pair("other", "pub2", "pri1")).status_code == 201

    full_table()
    api.await_state("t", "active")
    namespaces.plugged_in(api, "t")
    assert pings("t.h1", "10.0.0.2")


def test_an_update_that_is_refused_does_not_keep_the_earlier_rules_from_being_healed(deploy, api, lab, request):
    deploy(pair("t", "pub1", "pub2"))
    request.getfixturevalue("full_table")
    assert api.call("PUT", "/v1/vnrs/t", json=pair("t", "pub1", "pub2", bw=5)).status_code == 202
    lab.fault("cut", "pub1", "pub2")
    try:
        wait_for(lambda: "healed" in api.events("t") and pings("t.h1", "10.0.0.2"), 10)
        assert api.network("t")["change"]["phase"] == "preparing"
    finally:
        lab.fault("restore")


def test_a_refused_network_can_be_deleted_without_a_trace(api, lab, full_table):
    assert api.post(pair("t", "pub1", "pub2")).status_code == 202
    assert api.delete("t").status_code == 204
    assert lab.all_rules() == {}


def test_a_switch_outside_the_substrate_gets_no_rules(api, lab):
    kind = lab.vsctl("get", "Bridge", "pub1", "datapath_type").strip()
    bridge = ["set", "Bridge", "alien", f"datapath_type={kind}", "fail_mode=secure", "other_config:datapath-id=0x99"]
    lab.vsctl("add-br", "alien", "--", *bridge, "--", "set-controller", "alien", "tcp:127.0.0.1:6653")
    api.expect("switch 0x99 at 127.0.0.1 is not in the substrate")
    assert api.post(pair("t")).status_code == 201
    assert lab.rules("alien") == []
    assert api.get("/healthz")["switches"]["connected"] == 9
    lab.vsctl("del-br", "alien")


def test_many_changes_at_once_end_in_the_right_rules(deploy, api, lab):
    deploy(pair("stays", "pub1", "tru1"))
    before = lab.all_rules()

    def live_briefly(number):
        created = api.post(request(f"n{number}", link("a", "b", bw=1), a=node(avail=2), b=node()))
        failed_over = api.call("POST", f"/v1/vnrs/n{number}/failover")
        return created.status_code, failed_over.status_code, api.delete(f"n{number}").status_code

    with ThreadPoolExecutor(8) as pool:
        assert set(pool.map(live_briefly, range(24))) == {(201, 200, 204)}
    assert lab.all_rules() == before


def test_a_stuck_solver_does_not_stall_the_switches(deploy, api):
    deploy(PROTECTED)
    worker = api.children()[0]
    os.kill(worker, signal.SIGSTOP)
    with ThreadPoolExecutor() as pool:
        try:
            waiting = pool.submit(api.post, pair("next"))
            assert pings("t.h1", "10.0.0.2")
            assert api.call("POST", "/v1/vnrs/t/failover").status_code == 200
            assert api.delete("t").status_code == 204
            assert not waiting.done()
        finally:
            os.kill(worker, signal.SIGCONT)
    assert waiting.result().status_code == 201


def test_frozen_switches_make_changes_pending_until_they_wake(deploy, api, lab):
    deploy(pair("old", "pub1", "pub2"))
    daemon = int((lab.files / "ovs-vswitchd.pid").read_text())
    os.kill(daemon, signal.SIGSTOP)
    try:
        with ThreadPoolExecutor() as pool:
            deletion, creation = pool.submit(api.delete, "old"), pool.submit(api.post, pair("t", "tru1", "tru2"))
    finally:
        os.kill(daemon, signal.SIGCONT)
    assert (deletion.result().status_code, creation.result().status_code) == (202, 202)
    assert "switch tru1 has not confirmed its rules" in creation.result().json()["problems"]
    wait_for(lambda: api.network("t")["state"] == "active" and set(lab.all_rules()) == {"tru1", "tru2"})


def test_a_name_used_again_gets_new_ports_and_hosts(deploy, api):
    first = deploy(pair("t", "pub1", "pub2"))
    api.delete("t")
    second = deploy(pair("t", "pub1", "pub2"))
    assert not {port["name"] for port in first["ports"]} & {port["name"] for port in second["ports"]}
    wait_for(lambda: pings("t.h1", "10.0.0.2"))


@pytest.mark.parametrize(
    "tampering",
    [
        ("mod-flows", "table=5,actions=drop"),
        ("del-flows", "table=1"),
        ("add-flow", "cookie=0x77,priority=99,actions=normal"),
        ("mod-group", "group_id={group},type=indirect,bucket=output:1"),
        ("mod-meter", "meter={meter},kbps,band=type=drop,rate=1"),
    ],
    ids=lambda tampering: tampering[0],
)
def test_each_kind_of_change_by_hand_is_noticed_by_itself(api, lab, tampering):
    api.post(request("t", link("a", "b"), a=node(at="pub1"), b=node(at="pub2")))
    rules = lab.rules("pub1")
    group, meter = (re.search(rf"{kind}=(\d+)", str(rules))[1] for kind in ("group_id", "meter"))
    lab.ofctl(tampering[0], "pub1", tampering[1].format(group=group, meter=meter))
    wait_for(lambda: lab.rules("pub1") == rules)


def test_a_large_acl_is_counted_and_enforced_and_never_listed_unasked(api, lab):
    def received():
        """The bytes that the controller has had from all switches."""
        sockets = run("ss", "-tni", "state", "established", "sport", "6653").stdout
        return sum(map(int, re.findall(r"bytes_received:(\d+)", sockets)))

    acl = [{"action": "deny", "from": "h3"}, *port_ranges(50, to="h2")]
    wanted = request("t", link("a", "b"), a=node(1, 3, at="pub1"), b=node(2, at="pub2")) | {"acl": acl}
    rules = api.post(wanted, dry_run="true").json()["rules"]
    api.post(wanted)
    namespaces.plugged_in(api, "t")
    assert 0.99 * rules < sum(map(len, lab.all_rules().values())) <= rules == api.await_state("t", "active")["rules"]
    assert (pings("t.h1", "10.0.0.2"), pings("t.h3", "10.0.0.2")) == (True, False)

    before = received()
    time.sleep(6)
    assert received() - before < 50 * rules, "only the links' counters were read"

    before = received()
    assert api.get("/v1/audit")["ok"]
    assert 100 * rules < received() - before < 150 * rules, "each flow is listed once, in its page"
    assert api.delete("t").status_code in (202, 204)
    wait_for(lambda: not lab.all_rules())
