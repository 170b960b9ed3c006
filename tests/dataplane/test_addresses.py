"""`also` and `router` in the compiled rules, against a plain reading of them."""

from ipaddress import ip_address, ip_network
from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from secvne_ctl import load_request, load_substrate
from secvne_ctl.dataplane.filters import count_filter_rules, deciding_rule, filter_rules
from secvne_ctl.dataplane.overlay import Overlay
from secvne_ctl.model.hosts import link_local
from tests.support.acls import DENY, allow
from tests.support.embeddings import by_hand
from tests.support.specs import link, mac, node, request, substrate, with_hosts
from tests.support.strategies import acl_rules
from tests.support.traffic import BROADCAST
from tests.support.walk import Switches

LINE = load_substrate(substrate({"p-q": {}}))
HOSTS = 1, 2, 3
FLOATING = "10.0.0.100"
OWN = {n: [f"10.0.0.{n}", f"fd00::{n}", str(link_local(mac(n)))] for n in HOSTS}
ADDRESSES = [*(each for own in OWN.values() for each in own), FLOATING, "10.0.9.9", "192.0.2.1", "fd00::99", "fe80::9"]
PREFIXES = [FLOATING, "10.0.0.0/30", "10.0.0.0/8", "0.0.0.0/0", "fd00::/64", "fd00::99", "fe80::/10"]
ICMPV6 = {"eth_type": 0x86DD, "ip_proto": 58, "ip_frag": 0, "icmpv6_code": 0}

further = st.fixed_dictionaries(
    {}, optional={"also": st.lists(st.sampled_from(PREFIXES), max_size=3), "router": st.booleans()}
)


class Network:
    def __init__(self, acl=(), **fields):
        spec = with_hosts(request("t", link("a", "b"), a=node(1, 3), b=node(2)), **fields) | {"acl": list(acl)}
        self.request, self._switches = load_request(spec), Switches(LINE)
        self._switches.deploy(self.request, by_hand(LINE, self.request, {"a": "p", "b": "q"}, ["p q"]))
        deployment = self._switches.deployments["t"]
        self._ports = {port.host.name: port for port in deployment.ports}
        assert sum(len(list(rules)) for rules in self._switches.rules.values()) <= deployment.rule_count

    def reached(self, sender, eth_dst, **headers):
        return {host for _, host, _ in self._switches.send_at(self._ports[f"h{sender}"], eth_dst, **headers).delivered}


def udp(source, target, ports=(5000, 53)):
    version = ip_address(source).version
    fields = {f"ipv{version}_src": source, f"ipv{version}_dst": target, "udp_src": ports[0], "udp_dst": ports[1]}
    return fields | {"eth_type": 0x0800 if version == 4 else 0x86DD, "ip_proto": 17, "ip_frag": 0}


def may_use(number, fields, address):
    if owners := [n for n in HOSTS if address in OWN[n]]:
        return owners == [number]
    return fields.get("router", False) or any(ip_address(address) in ip_network(p) for p in fields.get("also", ()))


@settings(max_examples=40)
@given(st.tuples(further, further, further))
def test_a_host_passes_for_just_the_addresses_that_it_may_use(three):
    network = Network(**{f"h{n}": fields for n, fields in zip(HOSTS, three, strict=True)})
    for (number, fields), address in product(zip(HOSTS, three, strict=True), ADDRESSES):
        if ":" in address:
            claim = ICMPV6 | {"icmpv6_type": 136, "ipv6_src": OWN[number][1], "ipv6_nd_target": address}
        else:
            claim = {"eth_type": 0x0806, "arp_sha": mac(number), "arp_spa": address}
        sent = udp(address, "ff02::1" if ":" in address else "255.255.255.255")
        passed = [bool(network.reached(number, BROADCAST, **each)) for each in (sent, claim)]
        assert passed == [may_use(number, fields, address)] * 2, (number, address)
        assert (f"h{number}" in [h.name for h in network.request.addresses.users(ip_address(address))]) == passed[0]


def router_work(number):
    advertisement = ICMPV6 | {"icmpv6_type": 134, "ipv6_src": OWN[number][2], "ipv6_dst": "ff02::1"}
    return [udp(OWN[number][0], "255.255.255.255", (67, 68)), udp(OWN[number][2], "ff02::1", (547, 546)), advertisement]


@pytest.mark.parametrize("acl", [[], [DENY]], ids=len)
def test_once_there_is_a_router_hosts_may_ask_for_an_address_and_only_it_may_answer(acl):
    network = Network(acl, h2={"router": True}, h3={"also": ["0.0.0.0/0", "::/0"]})
    assert network.reached(1, BROADCAST, **udp("0.0.0.0", "255.255.255.255", (68, 67))) == {"h2", "h3"}
    assert not network.reached(1, BROADCAST, **udp("0.0.0.0", "255.255.255.255"))
    assert all(network.reached(2, BROADCAST, **frame) for frame in router_work(2))
    from_another_port = udp("10.0.0.1", "255.255.255.255", (5000, 68))
    cut_before_its_ports = udp("fd00::1", "ff02::1", (0, 0)) | {"ip_frag": 1}
    rogue = [(n, frame) for n in (1, 3) for frame in router_work(n)]
    rogue += [(1, from_another_port), (1, cut_before_its_ports)]
    assert not [frame for number, frame in rogue if network.reached(number, BROADCAST, **frame)]


def test_without_a_router_the_checks_are_what_they_were():
    network = Network(h3={"also": [FLOATING]})
    assert not network.reached(1, BROADCAST, **udp("0.0.0.0", "255.255.255.255", (68, 67)))
    assert all(network.reached(1, BROADCAST, **frame) for frame in router_work(1))


@settings(max_examples=40)
@given(st.lists(acl_rules(), min_size=1, max_size=6), st.tuples(further, further, further))
def test_an_acl_takes_a_hosts_name_for_all_that_it_may_use_as_trace_says(acl, three):
    network = Network(acl, **{f"h{n}": fields for n, fields in zip(HOSTS, three, strict=True)})
    wanted = network.request
    assert count_filter_rules(wanted) == {name: len(list(filter_rules(wanted, 1, name))) for name in "ab"}
    usable = [(n, a) for n, fields in zip(HOSTS, three, strict=True) for a in ADDRESSES if may_use(n, fields, a)]
    for (sender, source), (receiver, target) in product(usable, usable):
        if sender != receiver and (":" in source) == (":" in target):
            ends = ((wanted.hosts[f"h{n}"], ip_address(a)) for n, a in ((sender, source), (receiver, target)))
            rule = deciding_rule(wanted, *ends, 17, 53)
            is_allowed = rule is None or acl[rule]["action"] == "allow"
            assert bool(network.reached(sender, mac(receiver), **udp(source, target))) == is_allowed, (source, target)


def test_a_denial_holds_at_a_floating_address_for_the_host_that_it_names_and_under_a_broadcast_mac():
    network = Network([DENY | {"to": "h2", "protocol": "udp"}], h2={"also": FLOATING}, h3={"also": FLOATING})
    packet = udp("10.0.0.1", FLOATING)
    assert [network.reached(1, to, **packet) for to in (mac(2), mac(3), BROADCAST)] == [set(), {"h3"}, set()]
    for everyone in ("10.0.0.255", "255.255.255.255", "224.0.0.18"):
        assert network.reached(1, BROADCAST, **udp("10.0.0.1", everyone)) == {"h2", "h3"}


def test_a_routers_name_stands_for_what_is_behind_it():
    network = Network([allow("h1", "h2", protocol="udp", port=53), DENY], h2={"router": True})
    assert network.reached(1, mac(2), **udp("10.0.0.1", "192.0.2.1"))
    assert network.reached(2, mac(1), **udp("192.0.2.1", "10.0.0.1", (53, 5000)))
    assert not network.reached(3, mac(2), **udp("10.0.0.3", "192.0.2.1"))


def test_no_broadcast_depends_on_a_node_whose_address_floats():
    links = link("a", "b", 50, sec=5), link("app", "a"), link("app", "b")
    spec = request("t", *links, a=node(1), b=node(2), app=node(3))
    assert Overlay(load_request(spec)).flood_links("app") == [1]
    floating = load_request(with_hosts(spec, h1={"also": FLOATING}, h2={"also": FLOATING}))
    assert Overlay(floating).flood_links("app") == [1, 2]


def test_a_default_route_leads_to_the_first_router_in_the_hosts_subnet():
    spec = request("t", a=node(1, 2, 3, 4))
    with_hosts(spec, h2={"router": True, "ip": "10.9.0.2/24"}, h3={"router": True}, h4={"router": True})
    wanted = load_request(spec)
    gateways = {name: list(map(str, wanted.addresses.gateways(host))) for name, host in wanted.hosts.items()}
    assert gateways == {"h1": ["10.0.0.3", "fd00::3"], "h2": [], "h3": [], "h4": []}
