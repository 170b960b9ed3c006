"""On real nodes, a substrate file that is ahead of its machines stops traffic, and leaks none."""

import json
import os

import pytest

from tests.support.processes import BIN, run, wait_for
from tests.support.site import await_traffic, two_nodes
from tests.support.specs import link, mac, node, pair, request
from tests.support.traffic import Tap, raw_frame

SECRET = pair("secret", "public", "hidden", sec=5)


@pytest.fixture(scope="module")
def site(sandbox, tmp_path_factory):
    with two_nodes(home := tmp_path_factory.mktemp("site"), bfd_ms=300) as made:
        made.file = home / "substrate.json"
        yield made


def reload(site, tunnels=None, **fields):
    """With these fields in its link. Returns what the command prints."""
    offered = json.loads(site.file.read_text())
    site.file.write_text(json.dumps(offered | {"links": [link("public", "hidden", 100, **fields)], "tunnels": tunnels}))
    return site.public.run(BIN / "secvne", "reload", check=False).stdout


def the_link(site):
    return site.controller.get("/v1/substrate")["links"][0]


def bring_up(site):
    site.up(site.public)
    site.up(site.hidden)
    wait_for(lambda: not site.controller.unwell() and the_link(site)["tunnel"] == the_link(site)["declared_tunnel"], 60)
    await_traffic()


def is_readable():
    wire, receiver = Tap(os.getpid(), "to-public"), Tap("h2")
    Tap("h1").send(raw_frame(b"tell nobody", mac(1)))
    assert receiver.received(b"tell nobody")
    return bool(wire.received(b"tell nobody"))


def test_a_higher_sec_counts_only_once_the_machines_have_made_the_tunnel(site):
    reload(site, sec=1)
    bring_up(site)
    said = reload(site, sec=5)
    assert "secvne node up public" in said
    assert "its link to public is plain, and must be encrypted" in said
    assert (the_link(site)["tunnel"], the_link(site)["counted_sec"], is_readable()) == ("plain", 1.199999, True)
    assert "link hidden-public has a plain tunnel" in site.controller.post(SECRET).json()["reason"]
    [hop] = site.controller.get("/v1/vnrs/t/trace", **{"from": "h1", "to": "h2"})["links"][0]["paths"][0]["hops"]
    audit = site.controller.get("/v1/audit")
    assert (hop["tunnel"], audit["ok"], audit["links"][0]["kind"]) == ("plain", False, "tunnel")

    bring_up(site)
    assert site.controller.post(SECRET).status_code == 201
    assert (the_link(site)["verified"], is_readable(), site.controller.get("/v1/audit")["ok"]) == (True, False, True)


def test_higher_thresholds_name_and_stop_the_networks_that_they_would_weaken(site):
    site.controller.post(SECRET)
    said = reload(site, tunnels={"encrypted": 9}, sec=5)
    assert "is encrypted, and must be mac" in said
    assert "secret" in said.partition("AFFECTED")[2]
    assert [site.controller.network(name)["state"] for name in ("secret", "t")] == ["down", "active"]
    reload(site, sec=5)
    site.controller.await_state("secret", "active")


def test_an_external_link_is_shown_as_the_operators_word(site):
    reload(site, sec=5, tunnel="external")
    assert (the_link(site)["tunnel"], the_link(site)["verified"], the_link(site)["counted_sec"]) == (
        "external",
        None,
        5,
    )
    assert "is the operator's word" in site.public.run(BIN / "secvne", "audit").stdout
    reload(site, sec=5)


def test_a_tunnel_that_is_made_weaker_while_no_controller_answers_carries_no_tenant(site):
    offered = json.loads(site.file.read_text())
    with site.controller.frozen():
        site.file.write_text(json.dumps(offered | {"links": [link("public", "hidden", 100, sec=1)]}))
        site.up(site.public)
        site.up(site.hidden)
        wait_for(lambda: site.public.has_all_links() and site.hidden.has_all_links(), 40)
        wire = Tap(os.getpid(), "to-public")
        Tap("h1").send(raw_frame(b"tell nobody", mac(1)))
        assert not wire.received(b"tell nobody")
    await_traffic()
    assert site.controller.network("secret")["state"] == "down"


def test_hosts_ports_do_not_pass_for_a_link_and_keep_their_hosts(site):
    controller, numbers = site.controller, []
    for number, machine in enumerate((site.public, site.hidden), 3):
        name = f"spy{number}"
        assert controller.post(request(name, a=node(number, at=machine.name))).ok
        run("ip", "netns", "add", name)
        machine.node("attach", name, f"h{number}", "--netns", name)
        numbers.append(controller.network(name)["ports"][0]["number"])
    spies = [Tap("spy3"), Tap("spy4")]

    reload(site, sec=5, ports=numbers)
    wait_for(lambda: "is a host's" in str(the_link(site)["problem"]))
    Tap("h1").send(raw_frame(b"tell nobody", mac(1)))
    Tap("h2").send(raw_frame(b"tell nobody", mac(2)))
    assert [frame for spy in spies for frame in spy.received(seconds=1)] == []
    assert [controller.network(name)["state"] for name in ("t", "spy3", "spy4")] == ["down", "active", "active"]
    bring_up(site)
