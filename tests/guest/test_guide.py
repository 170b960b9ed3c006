"""docs/deployment.md: its own commands, typed by a user with sudo, with the shipped units under systemd.

The guest is the switch eu-west, the first controller and the database. The other two switches are network namespaces.
The tests build on each other.
"""

import contextlib
import json
import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
import yaml

from secvne_ctl.node.keys import key_of
from tests.support import machines
from tests.support.machines import Machine
from tests.support.processes import ROOT, Api, run, wait_for
from tests.support.specs import link, node, request
from tests.support.traffic import Ping, pings

pytestmark = pytest.mark.timeout(600)

HOME = Path("/home/ops/secvne")
UNIT = "secvne-node@eu-west"
CONTROLLER, DATABASE, PASSWORD = "192.0.2.10", "192.0.2.20", "hush"
SHOP = request(
    "shop",
    link("front", "store"),
    front={"cpu": 1, "at": "eu-west", "hosts": [{"name": "web", "ip": "10.0.0.1/24"}]},
    store=node(2, at="home"),
)


class Guide:
    def __init__(self):
        self._blocks = re.findall(r"^```(\w+)\n(.*?)^```", (ROOT / "docs/deployment.md").read_text(), re.M | re.S)
        self.untyped = {text for language, text in self._blocks if language == "sh"}

    def block(self, words):
        [text] = [text for _, text in self._blocks if words in text]
        return text

    def type(self, words, **options):
        """Runs the block that has these words. Variables last from one to the next, as in one shell."""
        self.untyped.discard(text := self.block(words))
        remembering = f"source ~/variables\n{text}declare -p api state ${{!SECVNE_@}} >~/variables 2>/dev/null || true"
        return as_ops(remembering, **options)


def as_ops(script, **options):
    # Debian 13 has sudo-rs there.
    environment = {"HOME": str(HOME.parent), "PATH": "/usr/lib/cargo/bin:/usr/local/bin:/usr/bin", "LANG": "C.UTF-8"}
    user = {"user": "ops", "group": "ops", "extra_groups": [], "cwd": HOME, "env": environment}
    return run("bash", "-e", "-o", "pipefail", "-c", script, **user, **options)


def write(name, text):
    as_ops(f"cat >{name}", input=text)


@pytest.fixture(scope="module")
def guide():
    run("useradd", "--create-home", "ops")
    shutil.copytree(ROOT, HOME, symlinks=True, ignore=shutil.ignore_patterns(".venv", "__pycache__"))
    (HOME.parent / "variables").touch()
    run("chown", "-R", "ops:", HOME.parent)
    HOME.parent.chmod(0o700)
    # Naming the commands, and not ALL, makes sudo refuse to pass the environment on, as sudo-rs does.
    Path("/etc/sudoers.d/ops").write_text(
        "ops ALL=(ALL) NOPASSWD: /usr/bin/, /usr/sbin/, /usr/local/bin/, /opt/secvne/bin/\n"
    )
    # There is no network, and /opt/secvne has the dependencies already. To pip, `false` here means no isolation.
    Path("/etc/pip.conf").write_text("[global]\nno-index = true\nno-build-isolation = false\n")
    return Guide()


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    home = tmp_path_factory.mktemp("site")
    machines.route_between_machines()
    for address in (CONTROLLER, DATABASE):
        run("ip", "address", "add", f"{address}/32", "dev", "lo")
    return SimpleNamespace(east=Machine("us-east", 1, home, 1500), home=Machine("home", 2, home, 1500))


@pytest.fixture(scope="module")
def api():
    made = Api(f"https://{CONTROLLER}:8080")
    made.token, made.authority = (HOME / "ops.token").read_text().strip(), "/etc/secvne/ca.pem"
    return made


@pytest.fixture(autouse=True)
def show_the_journal():
    yield
    print(run("journalctl", "--lines=40", "--unit=secvne-*", "--unit=ovs-vswitchd").stdout)


def await_controller(api):
    def is_active():
        with contextlib.suppress(OSError):
            return api.get("/healthz")["role"] == "active"

    wait_for(is_active, 90)


def await_traffic(api):
    wait_for(lambda: pings("web", "10.0.0.2") and not api.unwell() and api.network("shop")["state"] == "active", 90)


def cable():
    """What would differ if the workload had been unplugged, or its tunnel made anew, even for a moment."""
    links = json.loads(run("ip", "-json", "link").stdout)
    return {each["ifname"]: each["ifindex"] for each in links if each.get("master") == "ovs-system"}


def test_install_keys_and_certificates(guide, site):
    guide.type("python3 -m venv")
    substrate = yaml.safe_load(guide.block("clouds:"))
    nodes = substrate["nodes"]
    nodes["eu-west"] |= yaml.safe_load(guide.type("node key").stdout) | {"address": "10.1.0.1"}
    nodes["us-east"]["address"] = site.east.address
    for machine in (site.east, site.home):
        nodes[machine.name]["key"] = key_of(machine.name, machine.home).public
    write("substrate.yaml", yaml.safe_dump(substrate | {"controllers": substrate["controllers"][:1]}))
    for words in ("install -D", "req -x509", "/CN=eu-west", "x509 -req"):
        guide.type(words)
    assert "/opt/secvne/lib" in as_ops("cd /; /opt/secvne/bin/python -c 'import secvne_ctl as s; print(s)'").stdout


def test_the_controller_runs_on_sqlite_as_its_own_user(guide, request):
    write("controller.conf", guide.block("[DEFAULT]"))
    assert "made a new store: /var/lib/secvne-controller/secvne.db" in guide.type("useradd").stderr
    await_controller(request.getfixturevalue("api"))
    assert "eu-west" in guide.type("export SECVNE_URL").stdout
    pid = run("systemctl", "show", "--value", "--property=MainPID", "secvne-controller").stdout.strip()
    assert Path("/proc", pid).owner() == "secvne"


def test_the_switches_come_up_and_a_workload_talks_over_an_encrypted_link(guide, site, api):
    guide.type("node.env")
    for machine in (site.east, site.home):
        key, certificate = machine.home / "key", machine.home / "certificate"
        identity = ("-subj", f"/CN={machine.name}", "-keyout", key, "-out", certificate)
        authority = ("-CA", HOME / "ca.pem", "-CAkey", HOME / "ca.key")
        run("openssl", "req", "-newkey", "ec", "-pkeyopt", "group:P-256", "-noenc", *identity, *authority)
        flags = ("--substrate", "/etc/secvne/substrate.yaml", "--keys", machine.home)
        machine.node("up", machine.name, *flags, "--tls", key, certificate, api.authority)
    wait_for(lambda: not api.unwell(), 60)
    assert "link to home" in guide.type("systemctl reload").stdout

    assert api.post(SHOP).status_code == 201
    guide.type("node attach")
    run("ip", "netns", "add", "db")
    site.home.node(
        *["attach", "shop", "h2", "--netns", "db"], "--url", api.url, "--token", api.token, "--ca-cert", api.authority
    )
    await_traffic(api)
    assert pings("web", "10.0.0.2", "-M", "do", "-s", api.network("shop")["mtu"] - 28)
    assert run("ovs-vsctl", "get", "Bridge", "eu-west", "datapath_type").stdout == "system\n"


@pytest.mark.parametrize(
    "command",
    [
        "systemctl restart openvswitch-switch",
        "systemctl reload openvswitch-switch",
        "systemctl kill --signal=KILL ovs-vswitchd",
        "systemctl kill --signal=KILL ovsdb-server",
        "dpkg --install /var/cache/apt/archives/openvswitch-switch_*.deb",
    ],
)
def test_the_workload_stays_plugged_and_traffic_returns_by_itself(api, command):
    def daemons():
        return run("systemctl", "show", "--value", "--property=MainPID", "ovs-vswitchd", "ovsdb-server").stdout.split()

    await_traffic(api)
    before, old = cable(), daemons()
    run("sh", "-c", command)
    wait_for(lambda: "0" not in (now := daemons()) and now != old)
    wait_for(lambda: "cookie" in run("ovs-ofctl", "-O", "OpenFlow13", "dump-flows", "eu-west", check=False).stdout, 60)
    await_traffic(api)
    assert (cable(), len(before)) == (before, 3)
    assert run("systemctl", "is-active", UNIT).stdout == "active\n"


def test_an_upgrade_with_its_restart_of_the_unit_loses_no_packet(guide, api):
    await_traffic(api)
    before = cable()
    with Ping("web", interval=0.1) as ping:
        guide.type("daemon-reload")
    assert (ping.interruptions, cable()) == (0, before)


def test_the_controller_moves_to_postgresql_over_tls_and_loses_no_packet(guide, api):
    [settings] = Path("/etc/postgresql").glob("*/main")
    (settings / "conf.d/listen.conf").write_text(f"listen_addresses = '{DATABASE}'\n")
    with (settings / "pg_hba.conf").open("a") as rules:
        rules.write(f"host secvne secvne {DATABASE}/32 scram-sha-256\n")
    run("systemctl", "start", f"postgresql@{settings.parent.name}-main")
    guide.type("createuser", input=f"{PASSWORD}\n" * 2, start_new_session=True)
    write("pgpass", f"*:*:secvne:secvne:{PASSWORD}\n")
    with Ping("web", interval=0.1) as ping:
        assert "networks: 1" in guide.type("store copy").stdout
        await_controller(api)
        await_traffic(api)
    sessions = "SELECT DISTINCT ssl FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE usename = 'secvne'"
    assert (run("psql", "-Atc", sessions, user="postgres", cwd="/").stdout, ping.interruptions) == ("t\n", 0)


def test_a_retired_switch_leaves_nothing_and_no_command_is_left_untried(guide):
    guide.type("node detach")
    assert "eth0" not in run("ip", "-n", "web", "link").stdout
    guide.type("node down")
    assert (run("ovs-vsctl", "list-br").stdout, re.findall(r"^eu\S+", run("ip", "-brief", "link").stdout, re.M)) == (
        "",
        [],
    )
    assert guide.untyped == set()
