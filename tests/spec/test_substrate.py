import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from secvne_ctl import SpecError, load_substrate
from secvne_ctl.model import Tunnels, Weights
from secvne_ctl.spec import DEFAULT_SUBSTRATE
from secvne_ctl.spec.numbering import DEFAULT_PORTS, default_ports
from tests.support import strategies
from tests.support.processes import ROOT
from tests.support.specs import substrate

TEXT = """\
clouds:
  public:
  private: {trust: 5.0}
nodes:
  s1: {cloud: public, cpu: 80}
  s2: {cloud: private, cpu: 0, sec: 5.0, dpid: 0x2a}
  s3: {cloud: private, cpu: 60}
links:
  - {between: [s1, s2], bw: 100, sec: 5.0, weight: 2, ports: [2, 7]}
  - {between: [s3, s2], bw: 0}
"""


def test_a_file_gives_its_values_and_the_defaults(tmp_path):
    (tmp_path / "s.yaml").write_text(TEXT)
    loaded = load_substrate(tmp_path / "s.yaml")
    assert loaded == load_substrate(yaml.safe_load(TEXT))
    assert (loaded.nodes["s2"].dpid, loaded.port("s1", "s2"), loaded.port("s2", "s1")) == (42, 2, 7)
    assert (loaded.nodes["s1"].sec, loaded.nodes["s1"].cloud.trust, loaded.links["s2", "s3"].weight) == (1, 1, 1)
    assert (loaded.tunnels, loaded.objective) == (Tunnels(mac=1.2, encrypted=5), Weights(1, 1, 1))


@pytest.mark.parametrize(
    ("old", "new", "error"),
    [
        ("cloud: public", "cloud: Public", '5: nodes.s1.cloud: no cloud "Public" (did you mean "public"?)'),
        ("{trust: 5.0}", "{trsut: 5.0}", '3: clouds.private.trsut: unknown key (did you mean "trust"?)'),
        ("cpu: 60", "cpu: 60, dpid: 42", '7: nodes.s3.dpid: "s2" has the same datapath id'),
        ("0x2a", "0000000000000010", '6: nodes.s2.dpid: "0000000000000010" is ambiguous'),
        ("bw: 0", "bw: 0, ports: [1, 7]", '10: links[1].ports: links[0] already uses port 7 of "s2"'),
        ("[2, 7]", "[2, 65534]", "9: links[0].ports[1]: expected a whole number from 1 to 65279"),
        ("bw: 0", "bw: 0, tunnel: encrypted", '10: links[1].tunnel: expected external, not "encrypted"; any other'),
        ("[s3, s2]", "[s3, s9]", '10: links[1].between: no node "s9"'),
        ("links:", "tunnels: {mac: 6}\nlinks:", "8: tunnels: mac (6) must not be above encrypted (5)"),
        ("links:", "objective: {hop: 2}\nlinks:", '8: objective.hop: unknown key (did you mean "hops"?)'),
    ],
)
def test_an_error_names_file_line_field_and_cause(tmp_path, old, new, error):
    (path := tmp_path / "s.yaml").write_text(TEXT.replace(old, new))
    with pytest.raises(SpecError) as raised:
        load_substrate(path)
    assert str(raised.value).startswith(f"{path}:{error}")


@pytest.mark.parametrize(("sec", "kind"), [(1, "plain"), (1.9, "plain"), (2, "mac"), (2.9, "mac"), (3, "encrypted")])
def test_a_links_class_follows_its_sec(sec, kind):
    loaded = load_substrate(substrate({"p-q": {"sec": sec}}) | {"tunnels": {"mac": 2, "encrypted": 3}})
    assert loaded.tunnel_class(loaded.links["p", "q"]) == kind


def test_an_external_link_has_that_class_whatever_its_sec_and_is_built_plain():
    loaded = load_substrate(substrate({"p-q": {"sec": 5, "tunnel": "External "}}))
    kind = loaded.tunnel_class(loaded.links["p", "q"])
    assert (kind, kind.built) == ("external", "plain")


@given(strategies.substrates(), st.randoms())
def test_reordering_or_removing_renumbers_nothing(spec, random):
    links = [
        link | {"between": link["between"][::-1]} for link in random.sample(spec["links"], len(spec["links"]) // 2)
    ]
    before = load_substrate(spec)
    after = load_substrate(spec | {"nodes": dict(reversed(spec["nodes"].items())), "links": links})
    assert after.nodes == before.nodes
    assert all(after.port(a, b) == before.port(a, b) and after.port(b, a) == before.port(b, a) for a, b in after.links)


def test_default_ports_avoid_each_other_and_those_given():
    wanted = default_ports(["s1"], ())["s1"]
    ports = default_ports(["s1", "s01", f"s{len(DEFAULT_PORTS) + 1}"], taken=[wanted])
    assert len({wanted, *ports.values()}) == 4


def test_the_default_substrate_is_three_clouds_with_every_link_class():
    loaded = load_substrate(DEFAULT_SUBSTRATE)
    assert loaded == load_substrate(ROOT / "topologies/three-clouds.yaml")
    assert set(loaded.clouds) == {"public", "trusted", "private"}
    assert {loaded.tunnel_class(link) for link in loaded.links.values()} == {"plain", "mac", "encrypted"}
