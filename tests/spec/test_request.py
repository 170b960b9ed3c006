import pytest

from secvne_ctl import SpecError, load_request
from secvne_ctl.model import Avail, Disjoint
from tests.support.processes import ROOT
from tests.support.specs import node, pair, request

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
        ("mac:", "colour:", "8: nodes.b.hosts[0].colour: unknown key (known: name, ip, mac)"),
        ("trust: 1.2", "trust:", "6: nodes.b.trust: expected a number, not nothing"),
        ("trust: 1.2", "trust: 0", "6: nodes.b.trust: must be above 0, not 0"),
        ("trust: 1.2", "trust: 1.2\n    trust: 1", "7: nodes.b.trust: given twice (first on line 6)"),
        ("    cpu: 20\n", "", "4: nodes.b.cpu: is required"),
        ("cpu: 20", "cpu: -1", "5: nodes.b.cpu: must be at least 0, not -1"),
        ("cpu: 20", "cpu: .nan", '5: nodes.b.cpu: expected a number, not ".nan"'),
        ("cpu: 20", "cpu: 1e999", "5: nodes.b.cpu: must be at most 1000000000, not"),
        ("cpu: 20", "cpu: 1e-9", "5: nodes.b.cpu: must be 0, or at least 0.000001"),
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


def test_an_error_in_a_mapping_names_its_field():
    with pytest.raises(ValueError, match=r'^nodes\.a\.cpu: expected a number, not "True"$'):
        load_request(request("r", a=node(cpu=True)))
