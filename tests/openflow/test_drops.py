"""The counters of dropped frames can be read without the ACL, and a refused frame does not depend on them."""

import asyncio

import pytest

from secvne_ctl import load_request, load_substrate
from secvne_ctl.control.effects import Goal
from secvne_ctl.control.pacer import Pacer
from secvne_ctl.dataplane.drops import total_counted
from secvne_ctl.dataplane.pipeline import Drop, Table, detail_in
from secvne_ctl.openflow.compiler import PAGE_FLOWS, Compiler, Pages
from secvne_ctl.openflow.entries import FLOW, FLOW_KEY, cookie_of
from tests.support.datagrams import Datagram
from tests.support.embeddings import by_hand
from tests.support.specs import mac, pair, port_ranges, substrate
from tests.support.walk import Switches


def deployed(acl):
    switches, wanted = Switches(load_substrate(substrate({"p-q": {}}))), load_request(pair("t") | {"acl": acl})
    switches.deploy(wanted, by_hand(switches.substrate, wanted, {"a": "p", "b": "q"}, ["p q"]))
    return switches


def test_the_counters_have_short_pages_of_their_own():
    deployment = deployed(port_ranges(200, action="deny")).deployments["t"]
    compiling = Compiler("p").entries("t", Goal(1, "t", (deployment,), {"q": 9}), {deployment.ports[0].name: 1})
    pages, places = Pages.of(deployment, "p"), {}
    for key, value in asyncio.run(Pacer().run(compiling)).items():
        if key[0] == FLOW:
            places.setdefault(detail_in(cookie_of(value)), []).append(FLOW_KEY.unpack_from(key)[1:])
    assert sorted(total_counted(*place) for place in places[pages.totals]) == [why for why in Drop if why]
    assert [table for page in pages.details for table, _ in places[page]] == [Table.DROPPED] * 201
    assert max(len(places[page]) for page in pages.details) < 2 * PAGE_FLOWS


@pytest.mark.parametrize("target", [mac(2), "ff:ff:ff:ff:ff:ff"])
def test_a_refused_frame_is_dropped_even_by_a_switch_that_has_lost_its_counters(target):
    switches = deployed([{"action": "deny", "protocol": "udp"}])
    flows, port = switches.rules["p"].flows, switches.deployments["t"].ports[0]
    for key in [key for key in flows if total_counted(*key[:2])]:
        del flows[key]
    tcp, udp = (Datagram(1, 2, 4, protocol).fields(0) for protocol in ("tcp", "udp"))
    forged = tcp | {"eth_src": mac(9)}, tcp | {"ipv4_src": "10.0.0.9"}
    assert [bool(switches.send_at(port, target, **each).hops) for each in (tcp, udp, *forged)] == [True] + [False] * 3
