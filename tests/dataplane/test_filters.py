"""The compiled ACL against a plain reading of it, and its size."""

from hypothesis import given, settings
from hypothesis import strategies as st

from secvne_ctl import load_request, load_substrate
from secvne_ctl.dataplane.filters import count_filter_rules, filter_rules
from tests.support.datagrams import passes, random_datagram
from tests.support.embeddings import by_hand
from tests.support.specs import link, mac, node, pair, port_ranges, request, substrate
from tests.support.strategies import acl_rules
from tests.support.walk import Switches

LINE = load_substrate(substrate({"p-q": {}}))


@settings(max_examples=60)
@given(st.lists(acl_rules(), min_size=1, max_size=8), st.randoms(use_true_random=True))
def test_a_packet_passes_just_if_the_first_rule_that_covers_it_allows(acl, dice):
    wanted = load_request(request("t", link("a", "b"), a=node(1, 3), b=node(2)) | {"acl": acl})
    switches = Switches(LINE)
    switches.deploy(wanted, by_hand(LINE, wanted, {"a": "p", "b": "q"}, ["p q"]))
    assert count_filter_rules(wanted) == {name: len(list(filter_rules(wanted, 1, name))) for name in "ab"}
    assert sum(len(list(rules)) for rules in switches.rules.values()) <= switches.deployments["t"].rule_count
    ports = {port.host.name: port for port in switches.deployments["t"].ports}
    for datagram in (random_datagram(dice) for _ in range(30)):
        whole, first, later = (
            bool(switches.send_at(ports[f"h{datagram.source}"], mac(datagram.target), **datagram.fields(n)).delivered)
            for n in (0, 1, 3)
        )
        assert (whole, first) == (passes(acl, datagram), passes(acl, datagram, is_fragmented=True)), datagram
        assert later or not first, datagram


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
