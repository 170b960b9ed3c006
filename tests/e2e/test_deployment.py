"""A deployment on three machines without Mininet. The tests of this file build on each other.

east and west have public addresses, and home is behind NAT. Two controllers share PostgreSQL, and all is under TLS.
"""

import contextlib
import json
import os
import signal
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
import yaml

from tests.support import machines
from tests.support.certificates import Authority
from tests.support.machines import ROUTER, Machine
from tests.support.postgres import Postgres
from tests.support.processes import BIN, Controller, run, wait_for
from tests.support.specs import link, node, pair, request
from tests.support.traffic import Ping, Tap, iperf, pings

SHOP = request("shop", link("a", "b", 20), a=node(1, at="east"), b=node(2, at="home", avail=2))


@pytest.fixture(scope="module")
def site(sandbox, tmp_path_factory):
    home = tmp_path_factory.mktemp("site")
    machines.route_between_machines()
    site = SimpleNamespace(file=home / "substrate.yaml", authority=Authority(home / "pki"))
    site.machines = [Machine(name, number, home, 1400) for number, name in enumerate(("east", "west", "home"), 1)]
    site.east, site.west, site.home = site.machines
    with contextlib.ExitStack() as running:
        # home has no Open vSwitch running, and so gets one of its own.
        for manager in (site.east.open_vswitch(), site.west.open_vswitch(), machines.behind_nat(site.home)):
            running.enter_context(manager)
        site.before = {machine.name: machine.processes() for machine in site.machines}
        keys = each(site, lambda m: yaml.safe_load(m.node("key", m.name, "--keys", m.home).stdout))
        site.substrate = {
            "clouds": {machine.name: {} for machine in site.machines},
            "nodes": {
                m.name: {
                    "cloud": m.name,
                    "cpu": 10,
                    "mtu": 1400,
                    **key,
                    **({} if m is site.home else {"address": m.address}),
                }
                for m, key in zip(site.machines, keys, strict=True)
            },
            "links": [link("east", "west", 100), link("east", "home", 100, sec=5), link("west", "home", 100)],
            "controllers": [f"ssl:{ROUTER}:6653", f"ssl:{ROUTER}:6654"],
        }
        site.file.write_text(yaml.safe_dump(site.substrate))

        site.database = running.enter_context(Postgres())
        state = site.database.new_database()
        token = run(BIN / "secvne", "token", "create", "ops", "--admin", "--state", state).stdout.strip()
        key, certificate = site.authority.issue("controller", ROUTER)
        site.controllers = []

        def start(number):
            flags = ("--substrate", site.file, "--state", state, "--wsapi-host", ROUTER, "--ofp-listen-host", ROUTER)
            tls = ("--wsapi-cert", certificate, "--wsapi-key", key, "--ctl-cert", certificate, "--ctl-privkey", key)
            ports = ("--wsapi-port", 8080 + number, "--ofp-ssl-listen-port", 6653 + number)
            controller = running.enter_context(Controller(*flags, *tls, *ports, "--ca-certs", site.authority.file))
            controller.token, controller.authority = token, str(site.authority.file)
            site.controllers[number : number + 1] = [controller]

        site.start = start
        start(0)
        start(1)
        client = {"SECVNE_URL": ",".join(c.url for c in site.controllers), "SECVNE_TOKEN": token}
        for machine in site.machines:
            machine.environment |= client | {"SECVNE_CA_CERT": str(site.authority.file)}
            machine.tls = (*site.authority.issue(machine.name), site.authority.file)
            running.callback(machine.node, "down")
        yield site


def each(site, work):
    with ThreadPoolExecutor() as pool:
        return list(pool.map(work, site.machines))


def up(site, machine, *flags, file=None, **options):
    flags = ("--substrate", file or site.file, "--keys", machine.home, "--tls", *machine.tls, *flags)
    return machine.node("up", machine.name, *flags, **options)


def active(site):
    return next(
        (c for c in site.controllers if c.process.poll() is None and c.get("/healthz")["role"] == "active"), None
    )


def test_up_names_all_that_the_file_lacks_and_makes_nothing(site, tmp_path):
    nodes = {name: {"cloud": name, "cpu": 1} for name in site.substrate["nodes"]}
    nodes["west"]["address"] = site.west.address
    (file := tmp_path / "bare.json").write_text(json.dumps(site.substrate | {"nodes": nodes}))
    said = up(site, site.east, file=file, check=False).stderr
    for lack in (
        "neither east nor home has an `address`",
        "give east `mtu: 1400`",
        "west has no `key`",
        "this machine's key",
    ):
        assert lack in said
    assert site.east.interfaces() == ["lo", "wan"]


def test_status_says_why_a_link_is_not_up_and_then_all_are(site):
    assert "VXLAN" in up(site, site.east).stdout
    found = site.east.problems()
    assert found["link to west"].startswith("nothing comes from 10.2.0.2: west is not up")
    assert found["link to home"].startswith("no handshake: home is not up, UDP to our port")
    up(site, site.west)
    up(site, site.home)
    wait_for(lambda: all(map(Machine.has_all_links, site.machines)) and not site.controllers[0].unwell(), 40)
    assert each(site, Machine.problems) == [{}] * 3
    secret = (site.home.home / "home.key").read_text().strip()
    assert (secret in site.file.read_text(), (site.home.home / "home.key").stat().st_mode & 0o777) == (False, 0o600)


def test_attached_workloads_talk_over_an_encrypted_link_at_the_mtu_that_they_are_told(site):
    network = site.controllers[0].post(SHOP).json()
    for name in ("web", "db", "replica"):
        run("ip", "netns", "add", name)
    assert "plugs into east (working)" in site.west.node("attach", "shop", "h1", "--netns", "web", check=False).stderr
    site.east.node("attach", "shop", "h1", "--netns", "web")
    site.home.node("attach", "shop", "h2", "--netns", "db")
    site.west.node("attach", "shop", "h2", "--netns", "replica", "--side", "backup")
    assert all(port["attached"] and port["number"] for port in site.controllers[0].network("shop")["ports"])

    wire = Tap(os.getpid(), "to-home")
    assert network["mtu"] == 1400 - 74
    assert pings("web", "10.0.0.2", "-M", "do", "-s", network["mtu"] - 28, "-p", b"tell nobody".hex())
    frames = wire.received()
    assert (max(map(len, frames)) > network["mtu"], any(b"tell nobody" in frame for frame in frames)) == (True, False)


def test_up_again_leaves_running_tunnels_alone(site):
    tunnels = site.east.tunnels()
    with Ping("web", interval=0.01) as ping:
        assert up(site, site.east).stdout.count("left as it is") == 2
    assert (site.east.tunnels(), ping.interruptions) == (tunnels, 0)


def test_up_gives_the_links_of_an_earlier_version_their_class_and_queue_and_loses_no_packet(site):
    def verified():
        return [link["verified"] for link in site.controllers[0].get("/v1/substrate")["links"]]

    site.east.stop_agent()
    for neighbour in ("west", "home"):
        site.east.run("ip", "link", "set", f"east-{neighbour}", "address", f"06:12:34:56:78:{neighbour.encode()[0]:x}")
        site.east.run("tc", "qdisc", "delete", "dev", f"east-{neighbour}", "clsact")
        site.east.run("ip", "link", "delete", f"east-{neighbour}.q")
    problems = {problem for part, problem in site.east.problems().items() if part != "agent"}
    assert problems == {"its queue is gone; run `secvne node up` again"}
    record = json.loads((file := site.east.files / "node.json").read_text())
    file.write_text(json.dumps({key: record[key] for key in ("name", "bridge", "has_set_tls", "tunnels")}))
    status = site.east.node("status").stdout
    assert [status.count(f"{lack} until `secvne node up` runs again") for lack in ("no queue", "unverified")] == [2, 2]
    wait_for(lambda: verified() == [False, False, True])

    tunnels = site.east.tunnels()
    with Ping("web", interval=0.005) as ping:
        assert up(site, site.east).stdout.count("it was unverified") == 2
        wait_for(lambda: all(verified()))
    assert (site.east.tunnels(), ping.interruptions, ping.duplicates) == (tunnels, 0, 0)
    status = site.east.node("status").stdout
    assert (status.count("queue for 100 Mbit/s"), "unverified" in status) == (2, False)


def test_up_follows_a_new_bw_and_shows_an_external_link_without_touching_a_tunnel(site, tmp_path):
    links = [link("east", "west", 100, sec=5, tunnel="external"), link("east", "home", 50, sec=5)]
    (file := tmp_path / "edited.json").write_text(json.dumps(site.substrate | {"links": links}))
    with Ping("web", interval=0.01) as ping:
        said = up(site, site.east, file=file).stdout
    assert ("link to west: left as it is (external, built plain, VXLAN" in said, ping.interruptions) == (True, 0)
    assert "root rate 49500Kbit" in site.east.run("tc", "class", "show", "dev", "east-home.q").stdout
    status = site.east.node("status").stdout
    assert ("external, built plain" in status, "queue for 50 Mbit/s" in status) == (True, True)
    up(site, site.east)


def test_a_partition_of_the_underlay_is_got_round_and_the_replica_stays_idle(site):
    controller = site.controllers[0]
    with machines.partition(site.east, site.home):
        wait_for(lambda: "healed" in controller.events("shop"))
        assert iperf("web", "db", "10.0.0.2", "--time", 1) > 1
        assert "link to home" in site.east.problems()
    wait_for(lambda: not controller.unwell(), 60)
    assert controller.await_state("shop", "active")["embedding"]["nodes"]["b"] == {"working": "home", "backup": "west"}
    assert "failed over" not in controller.events("shop")


def test_a_container_is_attached_by_its_process_and_holds_its_node_through_a_drain(site):
    controller = site.controllers[0]
    switch = controller.post(request("box", a=node(7))).json()["ports"][0]["switch"]
    machine = getattr(site, switch)
    with machines.container() as pid:
        machine.node("attach", "box", "h7", "--pid", pid)
        assert "10.0.0.7/24" in run("nsenter", "--net", "--target", pid, "ip", "address").stdout
        stuck = controller.call("PUT", f"/v1/substrate/drains/{switch}").json()["stuck"]
        assert f"it must move attached hosts: h7 on {switch}" in str(stuck["box"])
        machine.node("detach", "box", "h7")
        assert "eth0" not in run("nsenter", "--net", "--target", pid, "ip", "link").stdout
    assert controller.await_state("box", "active")["ports"][0]["switch"] != switch
    controller.call("DELETE", f"/v1/substrate/drains/{switch}")
    controller.delete("box")


@pytest.mark.parametrize(
    ("authority", "refusal"), [("ours", "claims to be east, but is certified as"), ("other", "verify")]
)
def test_a_switch_cannot_pose_as_another(site, tmp_path, authority, refusal):
    controller, rogue = site.controllers[0], Machine(authority, 8 + (authority == "ours"), tmp_path, 1400)
    dpid = controller.get("/v1/substrate")["nodes"]["east"]["dpid"]
    identity = site.authority.issue("intruder") if authority == "ours" else Authority(tmp_path / "pki").issue("east")
    connections = controller.output.count("switch east connected")
    with rogue.open_vswitch():
        rogue.run("ovs-vsctl", "set-ssl", *identity, site.authority.file)
        bridge = ("set", "Bridge", "b", "datapath_type=netdev", "fail_mode=secure", f"other_config:datapath-id={dpid}")
        rogue.run("ovs-vsctl", "add-br", "b", "--", *bridge, "--", "set-controller", "b", f"ssl:{ROUTER}:6653")
        controller.expect(f"refused {rogue.address}: .*{refusal}")
        assert "cookie" not in rogue.run("ovs-ofctl", "dump-flows", "b").stdout
    assert (controller.output.count("switch east connected"), controller.unwell()) == (connections, {})


def test_while_the_database_is_away_traffic_flows_and_writes_get_503(site):
    with Ping("web", interval=0.01) as ping:
        with site.database.away():
            assert site.controllers[0].post(pair("t")).json()["type"] == "urn:secvne:problem:store-failed"
            assert site.controllers[0].names() == ["shop"]
        # Either may be the first to find it again.
        wait_for(lambda: "taking over" in site.controllers[1].output or site.controllers[0].post(pair("t")).ok)
        secvne = site.east.run(BIN / "secvne", "list")
    assert ("shop" in secvne.stdout, ping.interruptions) == (True, 0)


def test_a_standby_takes_over_from_a_killed_controller_with_nothing_lost(site):
    def roles():
        with contextlib.suppress(OSError):
            return sorted(
                c.get("/healthz")["role"] for c in site.controllers if c.get("/healthz")["switches"]["connected"] == 3
            )

    wait_for(lambda: roles() == ["active", "standby"], 40)
    first = active(site)
    number = site.controllers.index(first)
    standby, before = site.controllers[1 - number], first.await_state("shop", "active")
    assert standby.call("GET", "/v1/vnrs").json()["type"] == "urn:secvne:problem:standby"
    with Ping("web", interval=0.01) as ping:
        first.stop(signal.SIGKILL)
        assert "shop" in site.east.run(BIN / "secvne", "list").stdout
        assert standby.await_state("shop", "active") == before
    assert ping.interruptions == 0
    site.start(number)
    wait_for(lambda: roles() == ["active", "standby"], 40)


def test_a_controller_that_was_frozen_changes_nothing_when_it_wakes(site):
    frozen = active(site)
    successor = site.controllers[1 - site.controllers.index(frozen)]
    starts = frozen.output.count("standing by")
    frozen.process.send_signal(signal.SIGSTOP)
    with Ping("web", interval=0.01) as ping, ThreadPoolExecutor() as pool:
        try:
            late = pool.submit(frozen.delete, "shop")
            wait_for(lambda: successor.get("/healthz")["role"] == "active")
            assert successor.post(pair("new")).ok
        finally:
            frozen.process.send_signal(signal.SIGCONT)
        assert late.exception() or late.result().status_code == 503
        wait_for(lambda: frozen.output.count("standing by") > starts, 40)
    assert (ping.interruptions, successor.get("/v1/audit")["ok"]) == (0, True)
    assert {"shop", "new"} <= set(successor.names())
    wait_for(lambda: frozen.output.count("REST on") > starts)
    assert "repairing" not in successor.output


def test_a_tunnel_that_dies_is_restarted_and_the_end_behind_nat_finds_it_again(site):
    [plain] = site.west.tunnels()
    os.kill(plain, signal.SIGKILL)
    wait_for(lambda: site.west.tunnels() - {plain} and not site.west.problems(), 40)
    wait_for(lambda: not active(site).unwell(), 40)


def test_down_removes_exactly_what_up_made(site):
    site.east.run("ovs-vsctl", "add-br", "theirs", "--", "set", "Bridge", "theirs", "datapath_type=netdev")
    each(site, lambda machine: machine.node("down"))
    assert site.east.run("ovs-vsctl", "list-br", "--", "get-ssl").stdout == "theirs\n"
    assert [m.interfaces() for m in site.machines] == [
        ["lo", "ovs-netdev", "theirs", "wan"],
        ["lo", "wan"],
        ["lo", "wan"],
    ]
    wait_for(lambda: {machine.name: machine.processes() for machine in site.machines} == site.before)
    assert (site.home.home / "home.key").exists()
