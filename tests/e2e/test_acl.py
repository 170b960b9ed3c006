"""ACLs and source checks on real switches, for datagrams that are whole, large, or cut by hand."""

import json
import socket
from dataclasses import replace
from itertools import chain, product

import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from tests.support.acls import DENY, Network, allow, compare_with_plain_reading
from tests.support.datagrams import ACK, SYN, Datagram
from tests.support.namespaces import inside
from tests.support.processes import Controller, Lab, wait_for
from tests.support.specs import substrate
from tests.support.strategies import acl_rules
from tests.support.traffic import Tap, advertisement_frame, pings

ADDRESSES = ("10.0.0.{}", "fd00::{}")


@pytest.fixture(scope="module")
def network(sandbox, tmp_path_factory):
    topology = tmp_path_factory.mktemp("acl") / "substrate.json"
    topology.write_text(json.dumps(substrate({"p-q": {}})))
    with Controller("--substrate", topology) as api, Lab("--topology", topology, "--no-cli") as lab:
        wait_for(lambda: not api.unwell(), 30)
        yield Network(api, lab, "p", "q")
        assert api.get("/v1/audit")["ok"]


@settings(max_examples=8, phases=[Phase.explicit, Phase.generate])
@example([allow("h1", "h2"), DENY])
@given(
    st.tuples(st.lists(acl_rules(), min_size=2, max_size=8), st.sampled_from([[DENY], []])).map(lambda p: p[0] + p[1])
)
def test_switches_do_what_a_plain_reading_of_any_acl_says_for_whole_and_fragmented_datagrams(network, acl):
    compare_with_plain_reading(network, acl, 80)


def test_large_pings_and_datagrams_between_real_hosts_pass_as_small_ones_do(network):
    network.set_acl([allow("h1", "h2", protocol="icmp"), allow("h1", "h2", protocol="udp", port=53), DENY])
    for address, family in zip(ADDRESSES, (socket.AF_INET, socket.AF_INET6), strict=True):
        assert pings("t.h1", address.format(2), "-s", 3000)
        with inside("t.h2"):
            allowed, denied = (socket.socket(family, socket.SOCK_DGRAM) for _ in range(2))
        with inside("t.h1"), socket.socket(family, socket.SOCK_DGRAM) as client, allowed, denied:
            for server, port in ((denied, 54), (allowed, 53)):
                server.bind((address.format(2), port))
                client.sendto(bytes(5000), (address.format(2), port))
            for each in (allowed, client):
                each.settimeout(5)
            allowed.sendto(*allowed.recvfrom(9000))
            assert len(client.recv(9000)) == 5000
            with pytest.raises(BlockingIOError):
                denied.recv(9000, socket.MSG_DONTWAIT)
    assert not pings("t.h2", "10.0.0.1", "-s", 3000, "-w", 1)


@pytest.mark.parametrize("version", [4, 6])
def test_no_cutting_of_a_segment_passes_its_syn_off_as_an_answer(network, version):
    network.set_acl([allow("h1", "h2", protocol="tcp"), allow("h2", "h1", protocol="tcp", port=80), DENY])
    opening = Datagram(2, 1, version, "tcp", (5000, 22))
    syn, ack = opening.tcp_segment(), replace(opening, is_answer=True).tcp_segment()
    rest = opening.frame(1, syn[8:], 8, False), opening.frame(2, syn[8:], 8, False)
    overlapping = [opening.frame(1, ack[:24], 0, True), rest[0]]
    # The kernel's datapath reads on into a frame's padding, and has just cached its verdict on a like fragment.
    padded = [opening.frame(2, syn[:8], 0, True) + ack[8:], rest[1]]
    honest = replace(opening, ports=(5001, 80))

    family, address = (socket.AF_INET if version == 4 else socket.AF_INET6), str(opening.address(1))
    with inside("t.h1"):
        servers = [socket.create_server((address, port), family=family) for port in (22, 80)]
    with servers[0], servers[1]:
        watcher = Tap("t.h2")
        network.arriving([*overlapping, *padded, *opening.frames(3, [8], syn)])
        network.arriving(honest.frames(4, [24], honest.tcp_segment()))
        segments = [frame[34 if version == 4 else 54 :] for frame in watcher.received()]
    assert {int.from_bytes(each[:2]) for each in segments if each[13:14] == bytes([SYN | ACK])} == {80}


def test_no_fragment_or_extension_header_hides_a_forged_advertisement(network):
    network.set_acl([])
    plain, padded = Datagram(1, 2, 6, "icmp"), Datagram(1, 2, 6, "icmp", has_options=True)
    own, forged = (advertisement_frame(claim)[54:] + bytes([2, 1, *range(6)]) for claim in ("fd00::1", "fd00::3"))
    ways = [(plain, []), (padded, []), (plain, [8]), (plain, [24]), (padded, [0]), (padded, [24])]
    firsts = [datagram.frames(number, cuts, forged)[0] for number, (datagram, cuts) in enumerate(ways, 1)]
    # Its extension header ends only in the second fragment.
    firsts.append(plain.frame(9, bytes([58, 1, 1, 12, 0, 0, 0, 0]), 0, True, protocol=60))
    honest = [*plain.frames(10, [], own), *padded.frames(11, [], own), *plain.frames(12, [24])]
    assert network.arriving([*honest, *firsts], honest) == set(honest)


def test_no_fragment_passes_between_hosts_that_may_exchange_nothing(network):
    network.set_acl([allow("h1", "h2", protocol="udp", port=53), DENY])
    ways = product((4, 6), ("tcp", "udp", "icmp"), ((3, 2), (1, 3)))
    frames = (Datagram(*ends, version, protocol, (53, 53)).frames(1, [24, 48]) for version, protocol, ends in ways)
    assert not network.arriving(list(chain(*frames)))


def test_a_switch_that_was_set_not_to_read_fragments_is_set_back_when_it_is_read(network):
    network.lab.ofctl("set-frags", "p", "normal")
    assert network.api.get("/v1/audit")["ok"]
    assert network.lab.ofctl("get-frags", "p") == "nx-match\n"


def test_no_verdict_that_a_switch_has_cached_outlives_an_update(network):
    """The second ACL has a wide flow cached over narrow ones, which Open vSwitch 3.1.0 then fails to update."""
    *narrow, wide = (Datagram(1, 3, 4, "udp", (7, port)).frames(1)[0] for port in (4001, 4002, 4004, 4008, 9))
    # The datapath looks first at frames that it has often seen, and then at flows with the mask of this one's.
    first, denial = Datagram(1, 3, 4, "gre").frames(1), DENY | {"from": "h1", "to": "h3"}
    for rule, frames in (({"protocol": "udp", "port": 4000}, narrow * 300), ({"protocol": "tcp"}, [wide])):
        network.set_acl([denial | rule])
        assert network.arriving(first + frames, frames) >= set(frames)
    network.set_acl([denial | {"protocol": "udp"}])
    assert not network.arriving([*narrow, wide])
