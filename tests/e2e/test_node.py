"""A node's own life: what crashes and restarts under it, and what it leaves behind. The tests build on each other."""

import os
import signal
import time

import pytest

from tests.support import distance
from tests.support.machines import ROUTER
from tests.support.processes import is_alive, wait_for
from tests.support.site import HOLD_DOWN_SECONDS, await_traffic, session, two_nodes
from tests.support.traffic import round_trip


@pytest.fixture(scope="module")
def site(sandbox, tmp_path_factory):
    with two_nodes(tmp_path_factory.mktemp("site"), bfd_ms=300) as made:
        yield made


def test_the_underlay_and_a_control_channel_can_each_have_a_delay(site):
    await_traffic()
    with distance.underlay(site.public, site.hidden, 10), distance.channel(site.hidden, 40):
        assert 20 <= round_trip("h1", "10.0.0.2") < 80 <= round_trip("hidden", ROUTER)
        assert round_trip("public", ROUTER) < 20


@pytest.mark.datapath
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


@pytest.mark.datapath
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


@pytest.mark.datapath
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
