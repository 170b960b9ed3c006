"""Real Podman on three machines: `web` on eu-west, and Redis in a container on home, with a cold spare on us-east.

Nobody helps the machines, but for `node up` after a reboot, as the unit does. The tests build on each other.
"""

import contextlib
import json
import os
import select
import shlex
import signal
import threading

import pytest

from secvne_ctl.node.cables import open_tap
from tests.support.namespaces import inside
from tests.support.podman import Podman
from tests.support.processes import run, wait_for
from tests.support.redis import Connection, answers
from tests.support.site import DATABASE, shop, three_nodes
from tests.support.specs import link, mac, node, request
from tests.support.traffic import Ping, iperf, pings


@pytest.fixture(scope="module")
def site(sandbox, tmp_path_factory):
    with three_nodes(tmp_path_factory.mktemp("site")) as site, contextlib.ExitStack() as made:
        site.primary, site.spare = Podman(site.home), Podman(site.us)
        for podman in (site.primary, site.spare):
            made.callback(podman.remove_all)
            podman.create_redis("db")
        assert site.api.post(shop()).ok
        run("ip", "netns", "add", "web")
        site.eu.node("attach", "shop", "web", "--netns", "web")
        site.said = [
            m.node("attach", "shop", "db", "--container", "db", "--grace", 60).stdout for m in (site.home, site.us)
        ]
        yield site


@pytest.fixture(autouse=True)
def show_the_logs(site):
    yield
    print(
        site.api.output,
        *(each.read_text() for m in (site.eu, site.us, site.home) for each in m.files.glob("agent.log")),
    )


def visits(address=DATABASE):
    """Waits until the client reaches a server, and says how often that one has now been visited."""
    wait_for(lambda: answers("web", address), 60)
    with Connection("web", address) as connection:
        return connection.count()


def await_ready(site, serving, name="shop"):
    def is_ready():
        network = site.api.network(name)
        return (network["state"], network["serving"], network["ready"]) == ("active", serving, True)

    wait_for(is_ready, 90)


def state(machine, host="shop.db"):
    [part] = (each for each in machine.parts() if each["part"] == f"host {host}")
    return part["problem"] or part["state"]


def test_the_serving_side_is_started_and_the_other_stays_a_cold_spare_that_shows_as_ready(site, secvne):
    assert ("attached as eth0" in site.said[0], "attached as a cold spare" in site.said[1]) == (True, True)
    assert site.said[1].endswith("the backup side can take over\n")
    assert (visits(), site.spare.pid("db"), state(site.home), state(site.us)) == (1, 0, "up", "cold spare")
    assert "degraded" not in site.api.events("shop")
    assert "cold spare, attached" in secvne("show", "shop")[1]
    for machine in (site.home, site.us):
        [record] = machine.home.glob("*.attachments")
        assert (site.api.token in record.read_text(), record.stat().st_mode & 0o077) == (False, 0)


def test_a_container_is_followed_through_a_restart_and_can_be_attached_again_at_once(site):
    site.primary("restart", "db")
    assert visits() == 1
    site.primary("restart", "db")
    assert "attached as eth0" in site.home.node("attach", "shop", "db", "--container", "podman:db").stdout
    assert visits() == 1


def test_it_is_followed_with_no_controller_and_when_it_is_made_anew(site):
    site.api.stop(signal.SIGKILL)
    site.primary("rm", "--force", "db")
    assert state(site.home) == "its container does not exist"
    site.primary.create_redis("db")
    site.primary("start", "db")
    assert visits() == 1
    site.start_controller()
    await_ready(site, "working")
    assert "failed over" not in site.api.events("shop")


def test_an_update_of_its_address_reaches_the_running_container(site):
    def addresses():
        return site.home.run(
            "nsenter", "--target", pid, "--net", "ip", "-brief", "-4", "address", "show", "eth0"
        ).stdout

    pid, moved = site.primary.pid("db"), shop()
    moved["nodes"]["store"]["hosts"][0]["ip"] = "10.0.0.9/24"
    moved["nodes"]["front"]["hosts"][0]["router"] = True
    moved["nodes"]["store"]["hosts"][0]["also"] = "10.0.0.100"
    floating = "nsenter", "--target", pid, "--net", "ip", "address"
    run(*floating, "add", "10.0.0.100/24", "dev", "eth0")
    assert site.api.call("PUT", "/v1/vnrs/shop", json=moved).ok
    assert (visits("10.0.0.9"), addresses().split()[2:]) == (2, ["10.0.0.100/24", "10.0.0.9/24"])
    run(*floating, "delete", "10.0.0.100/24", "dev", "eth0")
    assert "attached host db has new addresses" in str(site.api.network("shop")["history"])
    assert "default via 10.0.0.1" in run("nsenter", "--target", pid, "--net", "ip", "route").stdout
    assert site.api.call("PUT", "/v1/vnrs/shop", json=shop()).ok
    assert (visits(), site.primary.pid("db")) == (3, pid)


def test_traffic_needs_no_agent_but_a_spare_is_ready_only_with_one_and_status_says_what_is_amiss(site):
    with Ping("web", interval=0.05) as ping:
        for machine in (site.us, site.home):
            machine.stop_agent()
        wait_for(lambda: site.api.network("shop")["ready"] is False)
    assert ping.interruptions == 0
    run("nsenter", "--target", site.primary.pid("db"), "--net", "ip", "-4", "address", "flush", "eth0")
    assert state(site.home) == f"it lacks the address {DATABASE}/24"
    assert site.us.problems().keys() >= {"agent", "host shop.db"}
    for machine in (site.us, site.home):
        site.up(machine)
    assert visits() == 4
    await_ready(site, "working")


def test_a_workload_that_an_earlier_version_attached_is_taken_on_without_a_lost_packet(site):
    site.eu.stop_agent()
    for record in (*site.eu.home.glob("*.attachments"), site.eu.files / "progress.json"):
        record.unlink()
    with Ping("web", interval=0.05) as ping:
        site.up(site.eu)
        assert "not followed until it is attached again" in site.eu.node("status", check=False).stdout
        assert "attached as eth0" in site.eu.node("attach", "shop", "web", "--netns", "web").stdout
    assert ping.interruptions == 0
    run("ip", "netns", "add", "other")
    assert "attached here already" in site.eu.node("attach", "shop", "web", "--netns", "other", check=False).stderr


def test_a_workload_that_sets_its_own_addresses_or_has_odd_interfaces_troubles_no_other(site):
    attach = "attach", "shop", "web", "--netns", "web"
    run("ip", "-n", "web", "link", "add", os.fsdecode(b"\xff\x01#"), "type", "bridge")
    site.eu.node(*attach, "--no-addresses")
    assert state(site.eu, "shop.web") == "it lacks the address 10.0.0.1/24"
    run("ip", "-n", "web", "link", "delete", "eth0")
    wait_for(lambda: site.eu.run("ip", "-n", "web", "link", "show", "eth0", check=False).returncode == 0)
    site.eu.node(*attach)
    wait_for(lambda: pings("web", DATABASE))
    assert "Traceback" not in (site.eu.files / "agent.log").read_text()


def test_a_node_puts_back_its_bridge_a_tunnel_and_a_cable(site):
    [port] = (each["name"] for each in site.api.network("shop")["ports"] if each["host"] == "web")
    site.eu.run("ovs-vsctl", f"--db=unix:{site.eu.files}/db.sock", "del-br", "eu-west")
    site.eu.run("ip", "link", "delete", "eu-west-home")
    site.eu.run("ip", "link", "delete", port)
    site.api.await_state("shop", "down")
    wait_for(lambda: not site.api.unwell(), 60)
    await_ready(site, "working")
    assert (visits(), site.eu.problems()) == (5, {})
    assert all(each["verified"] for each in site.api.get("/v1/substrate")["links"])


def test_when_the_primarys_machine_dies_the_client_reaches_the_spare_and_stays_there(site):
    site.home.power_off(site.primary.pid("db"))
    assert visits() == 1, "a spare has none of the first one's data"

    site.home.power_on()
    site.primary.forget_the_boot()
    site.up(site.home)
    await_ready(site, "backup")
    assert (site.primary.pid("db"), state(site.home)) == (0, "cold spare")
    site.primary("start", "db")
    wait_for(lambda: all(port["live"] for port in site.api.network("shop")["ports"]))
    assert (visits(), site.api.network("shop")["serving"]) == (2, "backup")


def test_a_container_that_is_stopped_while_it_serves_gives_way_and_becomes_the_spare(site):
    site.primary("stop", "db")
    assert site.api.call("PUT", "/v1/vnrs/shop/attachments/db/backup", params={"grace": 0.5}).ok
    wait_for(lambda: state(site.home) == "cold spare")
    site.spare("stop", "db")
    assert visits() == 1
    await_ready(site, "working")
    assert site.spare.pid("db") == 0


def test_the_operators_command_starts_any_other_workload_and_gets_nothing_of_the_tenants(site, tmp_path):
    hostile = {"name": "reboot", "ip": "10.0.0.2/24"}
    wanted = request("halt", link("$(a)", "b"), b=node(1, at="eu-west"), **{"$(a)": node(at="home", avail=2)})
    wanted["nodes"]["$(a)"]["hosts"] = [hostile]
    assert site.api.post(wanted).ok
    for machine, host, namespace in ((site.eu, "h1", "client"), (site.home, "reboot", "first")):
        run("ip", "netns", "add", namespace)
        machine.node("attach", "halt", host, "--netns", namespace)
    (script := tmp_path / "start it").write_text(
        f'#!/bin/sh\n(echo "$@"; env) >{tmp_path}/given\n[ -e {tmp_path}/mended ] || {{ echo no disk; exit 1; }}\n'
        f"ip netns add second\necho $$ >{tmp_path}/pid\nexec ip netns exec second sleep 600\n"
    )
    script.chmod(0o755)
    attach = "attach", "halt", "reboot", "--netns", "second", "--start", f"{shlex.quote(str(script))} 'a b' $HOME"
    site.us.node(*attach)
    await_ready(site, "working", "halt")

    assert site.api.call("POST", "/v1/vnrs/halt/failover").ok
    wait_for(lambda: site.api.events("halt").count("failed over") == 2)
    assert state(site.us, "halt.reboot") == "it did not start: no disk"
    given = (tmp_path / "given").read_text()
    assert given.startswith("a b $HOME\n")
    assert not [text for text in ("halt", "reboot", "$(a)", site.api.token) if text in given]

    (tmp_path / "mended").touch()
    await_ready(site, "working", "halt")
    run("ip", "netns", "delete", "first")
    try:
        wait_for(lambda: site.api.network("halt")["serving"] == "backup" and pings("client", "10.0.0.2"), 40)
        wait_for(lambda: state(site.us, "halt.reboot") == "up")
    finally:
        os.kill(int((tmp_path / "pid").read_text()), signal.SIGKILL)
    wait_for(lambda: state(site.us, "halt.reboot") == "no process runs in its namespace")


@contextlib.contextmanager
def virtual_machine(machine, tap, namespace):
    """As a hypervisor does, it copies frames between a tap device of the machine and the guest's own interface."""

    def copy():
        while not stopping.is_set():
            for end in select.select(ends, [], [], 0.05)[0]:
                with contextlib.suppress(OSError):
                    ends[end is ends[0]].write(end.read(2**16))

    with inside(machine.name):
        outer = open_tap(tap)
    with inside(namespace):
        inner = open_tap("eth0")
    settings = f"link set eth0 address {mac(2)} mtu 1426 up\naddress add 10.0.0.2/24 dev eth0\n"
    run("ip", "-n", namespace, "-batch", "-", input=settings)
    ends, stopping = [outer, inner], threading.Event()
    with outer, inner:
        (thread := threading.Thread(target=copy)).start()
        try:
            yield
        finally:
            stopping.set()
            thread.join()


def test_a_virtual_machines_tap_is_followed_and_given_back(site):
    assert site.api.post(request("vm", link("a", "b"), a=node(1, at="eu-west"), b=node(2, at="us-east"))).ok
    for namespace in ("vm.h1", "guest"):
        run("ip", "netns", "add", namespace)
    site.eu.node("attach", "vm", "h1", "--netns", "vm.h1")
    for taken, cause in (("wan", "has the address"), ("us-east-home", "is a port of"), ("tap9", "there is no")):
        assert cause in site.us.node("attach", "vm", "h2", "--interface", taken, check=False).stderr

    site.us.run("ip", "tuntap", "add", "dev", "tap0", "mode", "tap")
    assert f"must have the MAC {mac(2)}" in site.us.node("attach", "vm", "h2", "--interface", "tap0").stdout
    with virtual_machine(site.us, "tap0", "guest"):
        site.api.await_state("vm", "active")
        assert iperf("vm.h1", "guest", "10.0.0.2", "--time", 1) > 0
    assert site.api.await_state("vm", "down")["missing"] == ["h2"]
    assert state(site.us, "vm.h2") == "its interface has no carrier"

    site.us.run("ip", "link", "delete", "tap0")
    with virtual_machine(site.us, "tap0", "guest"):
        wait_for(lambda: pings("vm.h1", "10.0.0.2"))
        site.us.node("detach", "vm", "h2")
        filters = json.loads(site.us.run("tc", "-json", "filter", "show", "dev", "tap0", "ingress").stdout)
        assert (filters, "PROMISC" in site.us.run("ip", "link", "show", "tap0").stdout) == ([], False)


def test_a_machine_behind_a_network_card_is_started_by_the_operators_command(site):
    site.us.run("ip", "link", "add", "card", "type", "veth", "peer", "name", "eth0", "netns", "guest")
    run("ip", "-n", "guest", "-batch", "-", input=f"link set eth0 address {mac(2)}\naddress add 10.0.0.2/24 dev eth0\n")
    said = site.us.node("attach", "vm", "h2", "--interface", "card", "--start", "ip -n guest link set eth0 up").stdout
    assert "attached as card" in said
    wait_for(lambda: pings("vm.h1", "10.0.0.2"))
