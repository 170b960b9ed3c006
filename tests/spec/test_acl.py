import pytest
from hypothesis import given
from hypothesis import strategies as st

from secvne_ctl import SpecError, load_request
from secvne_ctl.dataplane.filters import filter_rules
from tests.support.specs import pair


def with_rule(**rule):
    return load_request(
        pair("t") | {"acl": [{"action": "deny"} | {key.strip("_"): value for key, value in rule.items()}]}
    )


def test_a_rule_survives_being_written_and_read():
    first = with_rule(from_="h1", To="fd00::/64", protocol="TCP", port="80 - 90")
    assert first.to_dict()["acl"] == [
        {"action": "deny", "from": "h1", "to": "fd00::/64", "protocol": "tcp", "port": "80-90"}
    ]
    assert load_request(first.to_dict()) == first


@pytest.mark.parametrize(
    ("rule", "error"),
    [
        ({"action": "drop"}, "acl[0].action: expected one of allow, deny"),
        ({"form": "h1"}, 'acl[0].form: unknown key (did you mean "from"?)'),
        ({"from_": None}, "acl[0].from: expected a name"),
        ({"to": "h22"}, 'acl[0].to: no host "h22" (did you mean "h2"?)'),
        ({"to": "any"}, "for anyone, leave it out"),
        ({"to": "10.0.0.1/24"}, "clear the bits after its prefix"),
        ({"from_": "10.0.0.1", "to": "fd00::2"}, "another IP version"),
        ({"port": 80}, "acl[0].port: needs protocol tcp or udp"),
        ({"protocol": "tcp", "port": "90-80"}, "expected a port from 1 to 65535"),
    ],
)
def test_a_mistaken_rule_is_refused(rule, error):
    with pytest.raises(SpecError) as refusal:
        with_rule(**rule)
    assert error in str(refusal.value)


@given(st.lists(st.integers(1, 65535), min_size=2, max_size=2).map(sorted), st.integers(1, 65535))
def test_the_masks_of_a_range_cover_just_that_range(ends, other):
    flows = filter_rules(with_rule(protocol="udp", port=f"{ends[0]}-{ends[1]}"), 1, "a")
    blocks = [dict(flow.match)["udp_dst"] for flow in flows if "udp_dst" in dict(flow.match)]
    for port in (other, *ends, max(1, ends[0] - 1), min(65535, ends[1] + 1)):
        covered = any(port & block[1] == block[0] if isinstance(block, tuple) else port == block for block in blocks)
        assert covered == (ends[0] <= port <= ends[1])
