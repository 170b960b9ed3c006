"""A switch may take a rule whose fields lack their prerequisites, and then cache it without those fields."""

from hypothesis import given, settings
from hypothesis import strategies as st

from secvne_ctl import load_request, load_substrate
from tests.support.embeddings import by_hand
from tests.support.specs import link, node, request, substrate, with_hosts
from tests.support.strategies import acl_rules
from tests.support.walk import Switches

IPV4, IPV6, ARP = {"eth_type": {0x0800}}, {"eth_type": {0x86DD}}, {"eth_type": {0x0806}}
# From OpenFlow 1.3, section 7.2.3.7, and ovs-fields(7) where that is stricter. A new field must be added here.
PREREQUISITES = {
    **{field: {} for field in ("in_port", "metadata", "eth_src", "eth_dst", "eth_type", "vlan_vid", "reg0")},
    **dict.fromkeys(("arp_sha", "arp_spa"), ARP),
    **dict.fromkeys(("ipv4_src", "ipv4_dst"), IPV4),
    **dict.fromkeys(("ipv6_src", "ipv6_dst"), IPV6),
    **{field: {"eth_type": {0x0800, 0x86DD}} for field in ("ip_proto", "ip_frag")},
    **{field: {"ip_proto": {6}} for field in ("tcp_src", "tcp_dst", "tcp_flags")},
    **{field: {"ip_proto": {17}} for field in ("udp_src", "udp_dst")},
    "icmpv4_type": IPV4 | {"ip_proto": {1}},
    **{field: IPV6 | {"ip_proto": {58}} for field in ("icmpv6_type", "icmpv6_code")},
    "ipv6_nd_target": {"icmpv6_type": {135, 136}, "icmpv6_code": {0}},
}


@settings(max_examples=100)
@given(st.lists(acl_rules(), max_size=6), st.sampled_from([{}, {"router": True}, {"also": ["10.0.0.0/8", "fd00::9"]}]))
def test_every_field_that_a_rule_matches_has_its_prerequisites(acl, further):
    offered = load_substrate(substrate({"p-q": {}, "q-r": {}}))
    wanted = load_request(with_hosts(request("t", link("a", "b"), a=node(1, 3), b=node(2)), h1=further) | {"acl": acl})
    switches = Switches(offered)
    switches.deploy(wanted, by_hand(offered, wanted, {"a": "p", "b": "r"}, ["p q r"]))
    for fields in (dict(flow.match) for rules in switches.rules.values() for flow in rules.flows.values()):
        for field in fields:
            assert all(fields.get(other) in values for other, values in PREREQUISITES[field].items()), (field, fields)
