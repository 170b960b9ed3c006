"""A node's own life: what crashes and restarts under it, and what it leaves behind. The tests build on each other.

`public` has the system's Open vSwitch. `hidden` has no address, and daemons of its own.
"""

import contextlib
import json
import os
import signal
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from secvne_ctl.access.tenants import Tenants
from secvne_ctl.node.keys import key_of
from secvne_ctl.tunnels.watchdog import peers
from tests.support import distance, machines
from tests.support.machines import ROUTER, Machine
from tests.support.processes import Controller, is_alive, run, wait_for
from tests.support.specs import link, pair
from tests.support.traffic import pings, round_trip

pytestmark = pytest.mark.datapath

HOLD_DOWN_SECONDS = 15
"""For so long after a handshake, fastd by itself ignores the next."""


@pytest.fixture(scope="module")
def site(sandbox, tmp_path_factory):
    home = tmp_path_factory.mktemp("site")
    machines.route_between_machines()
    public, hidden = Machine("public", 1, home, 1500), Machine("hidden", 2, home, 1500)
    nodes = {m.name: {"cloud": "one", "cpu": 10, "key": key_of(m.name, m.home).public} for m in (public, hidden)}
    nodes["public"]["address"] = public.address
    substrate = {"clouds": {"one": {}}, "nodes": nodes, "links": [link("public", "hidden", 100, sec=5)]}
    (file := home / "substrate.json").write_text(json.dumps(substrate | {"controllers": [f"{ROUTER}:6653"]}))
    token = Tenants(str(home)).create_token("ops", admin=True)
    flags = ("--substrate", file, "--state", home, "--wsapi-host", ROUTER, "--ofp-listen-host", ROUTER)

    def up(machine, **options):
        flags = ("--substrate", file, "--keys", machine.home, "--bfd-interval", 300)
        return machine.node("up", machine.name, *flags, **options)

    with Controller(*flags) as controller, contextlib.ExitStack() as system_ovs, contextlib.ExitStack() as nodes:
        controller.token = token
        system_ovs.enter_context(public.open_vswitch())
        for machine in (public, hidden):
            machine.environment |= {"SECVNE_URL": controller.url, "SECVNE_TOKEN": token}
            nodes.callback(machine.node, "down", check=False)
            up(machine)
        wait_for(lambda: not controller.unwell(), 40)
        assert controller.post(pair("t", "public", "hidden")).ok
        for machine, host in ((public, "h1"), (hidden, "h2")):
            run("ip", "netns", "add", host)
            machine.node("attach", "t", host, "--netns", host)
        yield SimpleNamespace(public=public, hidden=hidden, controller=controller, system_ovs=system_ovs, up=up)


def await_traffic():
    wait_for(lambda: pings("h1", "10.0.0.2"), 40)


def session(machine):
    """Its tunnel's session: for how many milliseconds it has been established, and what it has received."""
    inode = Path("/run/netns", machine.name).stat().st_ino
    [socket] = Path(f"/run/secvne/node-{inode}/files").glob("*-*.sock")
    return next((peer["connection"] for peer in peers(str(socket))), None)


def test_the_underlay_and_a_control_channel_can_each_have_a_delay(site):
    await_traffic()
    with distance.underlay(site.public, site.hidden, 10), distance.channel(site.hidden, 40):
        assert 20 <= round_trip("h1", "10.0.0.2") < 80 <= round_trip("hidden", ROUTER)
        assert round_trip("public", ROUTER) < 20


@pytest.mark.parametrize("end", ["public", "hidden"])
def test_a_tunnel_that_dies_just_after_a_handshake_is_not_shut_out(site, end):
    def restart(machine):
        [old] = machine.tunnels()
        os.kill(old, signal.SIGKILL)
        wait_for(lambda: not is_alive(old))
        wait_for(lambda: (now := session(machine)) and now["statistics"]["rx"]["packets"], 40)

    machine = getattr(site, end)
    restart(machine)
    first_handshake = time.monotonic() - session(machine)["established"] / 1000
    restart(machine)
    assert time.monotonic() - first_handshake < HOLD_DOWN_SECONDS
    await_traffic()


@pytest.mark.parametrize("daemon", ["ovs-vswitchd", "ovsdb-server"])
def test_daemons_of_its_own_come_back_from_a_crash_by_themselves(site, daemon):
    [old] = site.hidden.running(daemon)
    os.kill(old, signal.SIGKILL)
    wait_for(lambda: site.hidden.running(daemon) - {old})
    await_traffic()
    wait_for(lambda: not site.hidden.problems(), 40)


def test_while_the_systems_open_vswitch_is_away_status_says_so_and_up_starts_no_other(site):
    site.system_ovs.close()
    assert site.public.problems() == {"Open vSwitch": "not running; start it"}
    refused = site.up(site.public, check=False)
    assert (refused.returncode, "is not running; start it" in refused.stderr) == (3, True)
    assert not site.public.running("ovs-vswitchd")
    site.system_ovs.enter_context(site.public.open_vswitch())
    await_traffic()


@pytest.mark.parametrize("crashed", [["ovs-vswitchd"], ["ovs-vswitchd", "ovsdb-server"]], ids=len)
def test_down_after_a_crash_removes_what_it_can_says_what_it_cannot_and_up_works_again(site, crashed):
    for daemon in crashed:
        os.kill(*site.public.running(daemon), signal.SIGKILL)
    down = site.public.node("down", check=False)
    assert (down.returncode, "stays in its database" in down.stderr) == ((3, True) if crashed[1:] else (0, False))
    assert (set(site.public.interfaces()) - {"ovs-netdev", "ovs-system"}, site.public.tunnels()) == (
        {"lo", "wan"},
        set(),
    )

    site.system_ovs.close()
    site.system_ovs.enter_context(site.public.open_vswitch())
    site.up(site.public)
    site.public.node("attach", "t", "h1", "--netns", "h1")
    await_traffic()
