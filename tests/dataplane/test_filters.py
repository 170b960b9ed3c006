"""The compiled ACL against a plain reading of it, and its size."""

from ipaddress import ip_address

from hypothesis import given, settings
from hypothesis import strategies as st

from secvne_ctl import load_request, load_substrate
from secvne_ctl.dataplane.filters import count_filter_rules, filter_rules
from secvne_ctl.model.acl import TCP, UDP
from tests.support.embeddings import by_hand
from tests.support.specs import link, node, pair, port_ranges, request, substrate
from tests.support.strategies import acl_rules
from tests.support.walk import Switches

LINE = load_substrate(substrate({"p-q": {}}))
PORTS = [49, 53, 999, 1000, 1023, 1024, 1050, 1051, 1100, 1101, 2000, 2001]


def passes(acl, sender, receiver, protocol, ports, ack):
    """`sender` and `receiver` are each a host's name and an address."""

    def covers(rule, source, target, port):
        ends = ((rule.source, source), (rule.target, target))
        parties = all(p == name if isinstance(p, str) else p is None or ip_address(ip) in p for p, (name, ip) in ends)
        return parties and rule.protocol in (None, protocol) and (not rule.ports or port in rule.ports)

    for rule in acl:
        if covers(rule, sender, receiver, ports[1]):
            return rule.allow
        if rule.allow and (ack if protocol == TCP else rule.ports) and covers(rule, receiver, sender, ports[0]):
            return True
    return True


@settings(max_examples=60)
@given(st.lists(acl_rules(), min_size=1, max_size=8), st.randoms(use_true_random=True))
def test_a_packet_passes_just_if_the_first_rule_that_covers_it_allows(acl, dice):
    wanted = load_request(request("t", link("a", "b"), a=node(1, 3), b=node(2)) | {"acl": acl})
    switches = Switches(LINE)
    switches.deploy(wanted, by_hand(LINE, wanted, {"a": "p", "b": "q"}, ["p q"]))
    assert count_filter_rules(wanted) == {name: len(list(filter_rules(wanted, 1, name))) for name in "ab"}
    assert sum(len(list(rules)) for rules in switches.rules.values()) <= switches.deployments["t"].rule_count
    for _ in range(40):
        source, target = dice.sample(switches.deployments["t"].ports, 2)
        (version, eth_type), (kind, protocol) = (
            dice.choice([(4, 0x0800), (6, 0x86DD)]),
            dice.choice([("tcp", TCP), ("udp", UDP)]),
        )
        ends = [(end.host.name, str(end.host.ips[version == 6].ip)) for end in (source, target)]
        ports, ack = dice.choices(PORTS, k=2), dice.choice([0, 0x10])
        headers = {f"ipv{version}_src": ends[0][1], f"ipv{version}_dst": ends[1][1], "tcp_flags": ack}
        headers |= {f"{kind}_src": ports[0], f"{kind}_dst": ports[1], "eth_type": eth_type, "ip_proto": protocol}
        walk = switches.send_at(source, target.host.mac, **headers)
        assert bool(walk.delivered) == passes(wanted.acl, *ends, protocol, ports, ack), headers


def test_each_further_address_of_a_target_costs_one_flow_however_many_rules_name_it():
    def flows(addresses):
        wanted = pair("t") | {"acl": port_ranges(100, to="h2")}
        wanted["nodes"]["b"]["hosts"][0]["ip"] = [f"10.0.1.{n + 1}/24" for n in range(addresses)]
        return len(list(filter_rules(load_request(wanted), 1, "a")))

    assert flows(10) - flows(1) == 9


def test_ports_that_an_earlier_rule_has_decided_cost_nothing():
    rules = [{"action": "allow", "protocol": "udp", "port": ports} for ports in ("1-60000", "3-50001")]
    one, both = (count_filter_rules(load_request(pair("t") | {"acl": acl})) for acl in (rules[:1], rules))
    assert one == both
