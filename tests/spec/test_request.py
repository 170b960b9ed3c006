import functools
import json
import operator
import re

import pytest

from secvne_ctl import SpecError, load_request
from secvne_ctl.model import Avail, Disjoint
from tests.support.processes import ROOT
from tests.support.specs import node, pair, request, with_hosts

SHOP = """\
name: shop
nodes:
  a: {cpu: 10, sec: 1.2, hosts: [{name: web, ip: 10.0.0.1/24}]}
  b:
    cpu: 20
    trust: 1.2
    avail: 2
    hosts: [{name: db, ip: 10.0.0.2/24, mac: 02:00:00:00:00:02}]
links:
  - {between: [a, b], bw: 20, sec: 1.2}
"""


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(text, name="shop.yaml"):
        (tmp_path / name).write_text(text)
        return load_request(name)

    return load


def test_what_is_left_out_has_its_default(load):
    shop = load(SHOP)
    assert (shop.disjoint, shop.split, shop.lifetime) == (Disjoint.NODE, True, None)
    assert (shop.nodes["a"].trust, shop.nodes["a"].avail, shop.nodes["b"].sec) == (None, Avail.NONE, None)


@pytest.mark.parametrize(("word", "mode"), [("none", 0), ("same-cloud", 1), ("other-cloud", 2), (1, 1), (2.0, 2)])
def test_avail_is_a_number_or_a_word(word, mode):
    assert load_request(request("r", a=node(avail=word))).nodes["a"].avail == mode


@pytest.mark.parametrize(
    ("written", "mbits"),
    [
        ("1 Gbit/s", 1000),
        ("100M", 100),
        ("2.5gbps", 2500),
        ("500 kb/s", 0.5),
        ("2e1", 20),
        ("'20'", 20),
        ("1_000", 1000),
    ],
)
def test_bandwidth_may_have_a_unit(load, written, mbits):
    assert load(SHOP.replace("bw: 20", f"bw: {written}")).links[0].bw == mbits


@pytest.mark.parametrize(("written", "seconds"), [("2h", 7200), ("1h 30m", 5400), ("90 Seconds", 90), ("1.5d", 129600)])
def test_a_lifetime_may_have_units(load, written, seconds):
    assert load(f"{SHOP}lifetime: {written}").lifetime == seconds


def test_keys_and_extensions_may_have_any_letter_case(load):
    shouted = re.sub(r"\b(name|nodes|cpu|sec|trust|avail|hosts|ip|mac|links|between|bw):", lambda m: m[0].upper(), SHOP)
    assert load(shouted, "OTHER.YML") == load(SHOP)
    with pytest.raises(SpecError, match=r"shop\.yaml:6: nodes\.b\.trust: must be above 0"):
        load(shouted.replace("TRUST: 1.2", "TRUST: 0"))


def test_a_default_mac_is_local_unicast_and_survives_edits(load):
    mac = load(SHOP).nodes["a"].hosts[0].mac
    edited = load(SHOP.replace("[{name: web", "[{name: new, ip: 10.0.0.9/24}, {name: web"))
    assert mac.startswith("02:")
    assert edited.nodes["a"].hosts[1].mac == mac != edited.nodes["a"].hosts[0].mac


def test_a_request_without_a_name_is_called_after_its_file(load):
    assert load("nodes: {a: {cpu: 1}}", "my shop.v2.yaml").name == "my-shop.v2"
    assert load_request({"nodes": {"a": {"cpu": 1}}}).name == "request"


@pytest.mark.parametrize("source", [pair("r", "s1") | {"lifetime": 5}, *sorted((ROOT / "policies").iterdir())])
def test_a_request_reads_back_from_its_own_document(source):
    loaded = load_request(source)
    assert load_request(loaded.to_dict()) == loaded


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        ("[a, b]", "[a, bb]", '10: links[0].between: no node "bb" (did you mean "b"?)'),
        ("[a, b]", "[a, a]", '10: links[0].between: joins "a" to itself'),
        ("[a, b]", "[a]", "10: links[0].between: expected a list of two, not of 1"),
        ("[a, b]", "a-b", '10: links[0].between: expected a list of two, not "a-b"'),
        ("links:", "links:\n  - {between: [b, a], bw: 1}", '11: links[1].between: links[0] already joins "a" and "b"'),
        ("trust:", "trsut:", '6: nodes.b.trsut: unknown key (did you mean "trust"?)'),
        ("mac:", "colour:", "8: nodes.b.hosts[0].colour: unknown key (known: name, ip, mac, also, router, port)"),
        ("name: db", "name: db, port: s1-eth1", '8: nodes.b.hosts[0].port: needs `at` on node "b"'),
        ("name: db", "name: db, port: 3", "8: nodes.b.hosts[0].port: expected the port's name, such as s1-eth3"),
        ("name: db", "name: db, port: a b", '8: nodes.b.hosts[0].port: "a b" is no name of a port'),
        ("name: db", "name: db, port: vn0123456789abw", "8: nodes.b.hosts[0].port: vn0123456789abw is the name of"),
        ("trust: 1.2", "trust:", "6: nodes.b.trust: expected a number, not nothing"),
        ("trust: 1.2", "trust: 0", "6: nodes.b.trust: must be above 0, not 0"),
        ("trust: 1.2", "trust: 1.2\n    trust: 1", "7: nodes.b.trust: given twice (first on line 6)"),
        ("    cpu: 20\n", "", "4: nodes.b.cpu: is required"),
        ("cpu: 20", "cpu: -1", "5: nodes.b.cpu: must be at least 0, not -1"),
        ("cpu: 20", "cpu: .nan", '5: nodes.b.cpu: expected a number, not ".nan"'),
        ("cpu: 20", "cpu: 1e999", "5: nodes.b.cpu: must be at most 1000000000, not"),
        ("cpu: 20", "cpu: 1e-9", "5: nodes.b.cpu: must be 0, or at least 0.000001"),
        ("cpu: 20", "cpu: 20\n    CPU: 2", '6: nodes.b.CPU: is "cpu" once more; keep one'),
        ("trust: 1.2", "trust: 1,2", '6: nodes.b.trust: expected a number, not "1,2" (write a point'),
        ("sec: 1.2}\n", "sec: 1,2}\n", "10: links[0].2: unknown key (after a decimal comma?"),
        ("sec: 1.2}\n", "security: 1.2}\n", '10: links[0].security: unknown key (did you mean "sec"?)'),
        ("bw: 20", "bw: 20 MB/s", '10: links[0].bw: "20 MB/s" could be bytes or bits; write 20 Mbit/s'),
        ("bw: 20", "bw: 20 furlongs", "10: links[0].bw: expected Mbit/s, or a rate such as"),
        ("bw: 20", "bw: -1G", "10: links[0].bw: must be at least 0"),
        ("avail: 2", "avail:", "7: nodes.b.avail: expected one of"),
        ("name: shop", "name: shop\nlifetime: 2M", '2: lifetime: "2M" could be minutes or months'),
        ("name: shop", "name: shop\nlifetime: 1:30", "2: lifetime: expected seconds, or a time such as"),
        ("cpu: 20", "cpu: yes", '5: nodes.b.cpu: expected a number, not "yes"'),
        ("avail: 2", "avail: 3", '7: nodes.b.avail: expected one of 0, 1, 2, none, other-cloud, same-cloud, not "3"'),
        ("name: shop", "name: ../etc", '1: name: "../etc" will not do'),
        ("name: shop", "name: shop\nsplit: maybe", '2: split: expected true or false, not "maybe"'),
        ("name: shop", "name: shop\nlifetime: 0", "2: lifetime: must be above 0, not 0"),
        ("name: db", "name: d.b", '8: nodes.b.hosts[0].name: "d.b" will not do'),
        ("name: db", "name: web", '8: nodes.b.hosts[0].name: web is already used by host "web" of node "a"'),
        ("10.0.0.2/24", "10.0.0.1/8", '8: nodes.b.hosts[0].ip: 10.0.0.1 is already used by host "web" of node "a"'),
        ("10.0.0.2/24", "10.0.0.2", "8: nodes.b.hosts[0].ip: 10.0.0.2 needs a prefix length, as in 10.0.0.2/24"),
        ("10.0.0.2/24", "10.0.0.256/24", "8: nodes.b.hosts[0].ip: expected an address such as"),
        ("10.0.0.2/24", "224.0.0.1/24", '8: nodes.b.hosts[0].ip: "224.0.0.1/24" cannot be the address of a host'),
        ("mac: 02", "mac: 01", "8: nodes.b.hosts[0].mac: 01:00:00:00:00:02 is not a unicast address"),
        ("mac: 02:00:00:00:00:02", "mac: 00:23:20:00:00:01", "8: nodes.b.hosts[0].mac: 00:23:20:00:00:01 is reserved"),
        ("  - {between", "  {between", "9: links: expected a list, not a mapping"),
    ],
)
def test_an_error_names_file_line_field_and_cause(load, old, new, error):
    with pytest.raises(SpecError) as raised:
        load(SHOP.replace(old, new))
    [problem] = raised.value.problems
    assert str(problem).startswith(f"shop.yaml:{error}")


def test_errors_come_together_in_the_order_of_their_lines(load):
    with pytest.raises(SpecError) as raised:
        load("disjoint: very\n" + SHOP.replace("cpu: 10", "cpu: ten").replace("bw: 20", "bw: -1"))
    assert [(p.line, p.field) for p in raised.value.problems] == [
        (1, "disjoint"),
        (4, "nodes.a.cpu"),
        (11, "links[0].bw"),
    ]


def test_errors_of_every_kind_come_together(load):
    text = SHOP.replace("cpu: 10", "cpu: -1, cpu: -2").replace("trust", "trsut").replace("0.2/24", "0.1/24")
    with pytest.raises(SpecError) as raised:
        load(text.replace("[a, b]", "[a, c]") + "policy: |\n  cpu(a) = 1 &\n  sek(a) = 1\n")
    assert [(p.line, " ".join(p.message.split()[:2])) for p in raised.value.problems] == [
        (3, "given twice"),
        (3, "must be"),
        (6, "unknown key"),
        (8, "10.0.0.1 is"),
        (13, "line 2,"),
    ]
    with pytest.raises(SpecError, match=r'(?s)unknown key.*no node "c"'):
        load(text.replace("[a, b]", "[a, c]"))


def test_what_another_yaml_reader_has_mangled_is_refused_with_the_remedy():
    for nodes in ({False: node()}, {"a": {"cpu": 1, "hosts": [{"name": "h", "ip": "1.2.3.4/8", "mac": 9783981296}]}}):
        with pytest.raises(SpecError, match="unless they are quoted"):
            load_request({"nodes": nodes})
    with pytest.raises(SpecError, match='"1" is given twice'):
        load_request({"nodes": {1: node(), "1": node()}})


def test_an_error_in_a_mapping_names_its_field():
    with pytest.raises(ValueError, match=r'^nodes\.a\.cpu: expected a number, not "True"$'):
        load_request(request("r", a=node(cpu=True)))


def texts_in(value, place=()):
    """The place of each key and each value that is text."""
    if isinstance(value, str):
        yield place, False
    for key, inner in value.items() if isinstance(value, dict) else enumerate(value) if isinstance(value, list) else ():
        yield from [((*place, key), True)] * isinstance(key, str)
        yield from texts_in(inner, (*place, key))


WORDY = {
    "name": "t",
    "nodes": {"a": {"at": "p", "hosts": [{"name": "h", "ip": "10.0.0.1/24", "mac": "02:00:00:00:00:01"}]}, "b": {}},
    "links": [{"between": ["a", "b"], "bw": "1M"}],
    "policy": "cpu(a) = 1 & cpu(b) = 1 # a comment",
    "acl": [{"action": "deny", "from": "h", "to": "10.0.0.0/8", "protocol": "tcp", "port": "1-2"}],
    "disjoint": "node",
    "lifetime": "5s",
}


@pytest.mark.parametrize("surrogate", [0xD83D, 0xDC00])
def test_text_that_could_not_be_written_back_is_refused_in_every_field(surrogate):
    character = chr(surrogate)
    load_request(WORDY)
    for (*way, last), is_key in texts_in(WORDY):
        spoilt = json.loads(json.dumps(WORDY))
        holder = functools.reduce(operator.getitem, way, spoilt)
        if is_key:
            holder[last + character] = holder.pop(last)
        else:
            holder[last] += character
        with pytest.raises(SpecError) as refusal:
            load_request(spoilt)
        assert str(refusal.value).replace("\n", "").isprintable(), "nor could the error be written"


def test_further_addresses_and_routers_are_written_back_as_they_were_meant_and_only_if_given():
    also = ["10.0.0.100/32", " FD00:0::/64", "10.0.0.100", "10.0.0.0/24"]
    wanted = load_request(with_hosts(pair("t"), h1={"also": also, "router": "yes"}, h2={"also": None, "router": False}))
    first, second = (each["hosts"][0] for each in wanted.to_dict()["nodes"].values())
    assert (first["also"], first["router"]) == (["10.0.0.100", "fd00::/64", "10.0.0.0/24"], True)
    assert list(second) == ["name", "ip", "mac"]
    assert load_request(wanted.to_dict()) == wanted


@pytest.mark.parametrize(
    ("also", "complaint"),
    [
        ("10.0.0.100/24", "write 10.0.0.100 for that one address, or 10.0.0.0/24 for all of the prefix"),
        (["10.0.0.2"], '10.0.0.2 is the `ip` of host "h2" of node "b"'),
        ("224.0.0.18", "cannot be the address of a host"),
        ("0.0.0.0", "cannot be the address of a host"),
        ("fe80::1%eth0", "expected an address or a prefix"),
        (7, "expected an address or a prefix"),
        ([f"10.1.{n // 200}.{n % 200}" for n in range(257)], "at most 256"),
    ],
)
def test_a_further_address_that_cannot_work_is_refused(also, complaint):
    with pytest.raises(SpecError) as refusal:
        load_request(with_hosts(pair("t"), h1={"also": also}))
    [problem] = refusal.value.problems
    assert (problem.field, complaint in problem.message) == ("nodes.a.hosts[0].also", True)
