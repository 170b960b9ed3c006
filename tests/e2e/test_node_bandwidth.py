"""The queues of real nodes, over an underlay that has only the link's `bw`. The tests build on each other."""

import json
import os
import shutil

import pytest

from secvne_ctl.machine.inventory import Inventory
from tests.support import bottlenecks
from tests.support.namespaces import inside
from tests.support.processes import run, wait_for
from tests.support.site import plug_in, two_nodes
from tests.support.traffic import floods, iperf

LINK, RESERVED = 12, 9


@pytest.fixture(scope="module")
def site(sandbox, tmp_path_factory):
    with two_nodes(tmp_path_factory.mktemp("site"), bfd_ms=300, bw=LINK) as made:
        yield made


def test_a_reservation_keeps_its_rate_beside_a_flood_after_open_vswitch_has_restarted(site):
    site.controller.delete("t")
    for machine, host in ((site.public, "h1"), (site.hidden, "h2")):
        assert "detach it" in machine.problems()[f"host t.{host}"]
        assert "its network is gone" in machine.node("detach", "t", host).stdout
    plug_in(site, "kept", RESERVED)
    plug_in(site, "rest", 0)
    site.system_ovs.close()
    site.system_ovs.enter_context(site.public.open_vswitch())
    wait_for(lambda: site.public.has_all_links() and not site.controller.unwell(), 60)
    flood = {"rest": ("--udp", "--length", 200, "--bitrate", f"{LINK}M")}
    with bottlenecks.underlay(site.public, site.hidden, LINK), floods(flood), bottlenecks.arriving("rest.h2") as rest:
        assert iperf("kept.h1", "kept.h2", "10.0.0.2", "--time", 3) > 0.75 * RESERVED
    assert rest["rest.h2"] > (LINK - RESERVED) / 4
    assert bottlenecks.queued("public-hidden", "public")["best effort"]["drops"] > 0
    assert (site.controller.unwell(), site.public.problems()) == ({}, {})


def test_a_link_takes_its_port_number_from_a_workload(site):
    [taken] = (port["number"] for port in site.controller.network("kept")["ports"] if port["switch"] == "public")
    offered = json.loads(site.file.read_text())
    offered["links"][0]["ports"] = [taken, 40]
    site.file.write_text(json.dumps(offered))
    site.up(site.public)
    assert site.public.run("ovs-vsctl", "get", "Interface", "public-hidden", "ofport").stdout == f"{taken}\n"


def test_after_a_reboot_the_queue_and_the_workloads_are_back(site):
    site.system_ovs.close()
    # Only Open vSwitch's database is left.
    with inside("public"):
        Inventory(site.public.files.parent).remove_all()
    assert "public-hidden.q" not in site.public.interfaces()
    site.system_ovs.enter_context(site.public.open_vswitch())
    site.up(site.public)
    wait_for(lambda: bottlenecks.queued("public-hidden", "public")["reserved"]["packets"])
    wait_for(lambda: "eth0" in run("ip", "-n", "kept.h1", "link").stdout)


def test_a_port_that_can_have_no_queue_gets_a_warning_and_stays(site):
    for command in ("delete dev public-hidden clsact", "add dev public-hidden ingress"):
        site.public.run("tc", "qdisc", *command.split())
    said = site.up(site.public).stdout
    assert ("warning: the link to hidden has no queue" in said, "left as it is" in said) == (True, True)
    assert "public-hidden.h" not in site.public.interfaces()


def test_a_kernel_without_htb_gets_a_warning_and_its_links_without_queues(site, tmp_path, monkeypatch):
    (tc := tmp_path / "tc").write_text(f'#!/bin/sh\nsed "s/ htb/ unknown/" | {shutil.which("tc")} "$@"\n')
    tc.chmod(0o755)
    monkeypatch.setitem(site.hidden.environment, "PATH", f"{tmp_path}:{os.environ['PATH']}")
    assert "warning: this kernel has no sch_htb, so best effort can crowd out" in site.up(site.hidden).stdout
    assert "hidden-public.q" not in site.hidden.interfaces()
    wait_for(site.hidden.has_all_links, 40)
    assert "no queue, since this kernel has no sch_htb" in site.hidden.node("status").stdout
