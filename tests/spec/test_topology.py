import contextlib
import math

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from secvne_ctl import SpecError, load_substrate
from secvne_ctl.spec.topology.generator import generate
from secvne_ctl.spec.topology.importer import Defaults, import_topology
from tests.support.topologies import SAMPLES, capacities, sample

GML = """\
graph [
  label "a key 0 and a graph [ in a string"
  node [ id 0 label "Zürich" Country "CH" ]
  node [ id 1 label "NO" Country "Norway" ]
  node [ id 2 label "NO" Country "Norway" ]
  node [ id 3 label "None" ]
  edge [ source 0 target 1 key 0 LinkSpeedRaw 10000000000.0 ]
  edge [ source 1 target 0 key 0 LinkSpeed "2.5" LinkSpeedUnits "G" ]
  edge [ source 1 target 2 LinkLabel "155 Mbps" ]
  edge [ source 2 target 3 LinkLabel "Fibre" ]
  edge [ source 3 target 3 ]
]
"""
GRAPHML = """\
<?xml version="1.0" encoding="ISO-8859-1"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns">
  <key id="d0" for="node" attr.name="label" attr.type="string"/>
  <key id="d1" for="edge" attr.name="LinkSpeedRaw" attr.type="double"/>
  <graph edgedefault="directed">
    <node id="0"><data key="d0">Besançon</data></node>
    <node id="1"><data key="d0">010</data></node>
    <node id="2"/>
    <edge source="0" target="1"><data key="d1">1e9</data></edge>
    <edge source="0" target="1"><data key="d1">1e9</data></edge>
    <edge source="1" target="0"><data key="d1">3e9</data></edge>
  </graph>
</graphml>
"""
ALT = sample("transit-stub.alt")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_gml_with_duplicate_labels_parallel_links_and_missing_capacities(imported, encoding):
    substrate, summary = imported(GML.replace("\n", "\r\n"), encoding, bw=7, cloud_by="country")
    assert capacities(substrate) == {"Zürich-NO": 12500, "NO-NO-2": 155, "NO-2-3": 7}
    assert [switch.cloud.name for switch in substrate.nodes.values()] == ["CH", "Norway", "Norway", "default"]
    assert set(summary) >= {
        "switches: 4, links: 3, clouds: 3",
        "switches with another's label, given a number after it: 1",
        "parallel links merged into another, their bw added: 1",
        "links from a switch to itself, left out: 1",
        "links given bw 7: 1",
        "switches given cpu 100: 4",
    }


def test_graphml_has_one_link_for_both_directions(imported):
    substrate, summary = imported(GRAPHML, "latin-1")
    assert (list(substrate.nodes), capacities(substrate)) == (["Besançon", "010", "2"], {"Besançon-010": 2000})
    assert "separate pieces, with no link between them: 2" in summary


def test_gt_itm(imported):
    substrate, _ = imported(ALT, bw=50, sec=1.2)
    assert capacities(substrate) == {"T:0.0-S:0.0/0.0": 50, "S:0.0/0.0-S:0.0/0.1": 50}
    assert {link.sec for link in substrate.links.values()} == {1.2}


@pytest.mark.parametrize(
    ("text", "error"),
    [
        (GML.replace("target 3 Link", "target 9 Link"), 'f:10: .*no node "9"'),
        (GML.replace("id 2", "id 2 ? "), "f:5: not valid GML"),
        ("graph [" + "a [" * 5000, "nested too deeply"),
        ("graph [ ]", "the graph has no nodes"),
        (GRAPHML.replace("</graph>", ""), "f:13: not valid XML: mismatched tag"),
        ('<!DOCTYPE x [<!ENTITY a "b">]><graphml/>', "no XML entities"),
        (ALT.replace("1 2 8", "1 7 8"), 'f:11: .*no node "7"'),
        (ALT.replace("1 2 8 0\n", ""), "is it cut short"),
        ("nodes: {}", "none of the formats"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_broken_file_gets_its_place_and_cause(imported, text, error):
    with pytest.raises(SpecError, match=error):
        imported(text)


def test_a_mistyped_attribute_is_not_ignored(imported):
    with pytest.raises(SpecError, match=r'no node has the attribute "Contry" \(did you mean "Country"\?\)'):
        imported(GML, cloud_by="Contry")


@settings(max_examples=600, derandomize=True)
@given(
    st.sampled_from([GML, GRAPHML, *(path.read_text("utf-8") for path in sorted(SAMPLES.iterdir()))]),
    st.integers(0, 600),
    st.integers(0, 12),
    st.text('[]"<>/ \n0-9.eé&#(){},:', max_size=5),
)
def test_any_edit_imports_or_raises_our_error(tmp_path_factory, text, start, length, insert):
    (path := tmp_path_factory.getbasetemp() / "fuzz").write_text(text[:start] + insert + text[start + length :])
    with contextlib.suppress(SpecError):
        assert load_substrate(import_topology(path, Defaults())[0]).nodes


@pytest.mark.parametrize(("model", "shares"), [("random", (0.25, 0.3)), ("waxman", (0.47, 0.53))])
def test_generated_substrates_are_the_papers(model, shares):
    substrates = [load_substrate(generate(model, seed=seed)) for seed in range(20)]
    assert substrates[3] == load_substrate(generate(model, seed=3)) != substrates[4]
    switches = [switch for each in substrates for switch in each.nodes.values()]
    links = [link for each in substrates for link in each.links.values()]
    assert shares[0] < len(links) / 20 / math.comb(25, 2) < shares[1]
    assert {s.cpu for s in switches} | {k.bw for k in links} == set(range(50, 101))
    assert {s.sec for s in switches} == {s.cloud.trust for s in switches} == {k.sec for k in links} == {1, 1.2, 5}


@pytest.mark.parametrize("model", ["random", "waxman"])
@pytest.mark.parametrize("nodes", [2, 300])
def test_even_a_sparse_substrate_is_connected(model, nodes):
    graph = nx.Graph([link["between"] for link in generate(model, nodes, probability=0.002)["links"]])
    assert (len(graph), nx.is_connected(graph)) == (nodes, True)


def test_delays_change_nothing_else_of_a_seeds_substrate():
    timed = generate("waxman", seed=3, delays=True)
    delays = {True: [], False: []}
    for link in timed["links"]:
        delays[len({timed["nodes"][end]["cloud"] for end in link["between"]}) == 1].append(link.pop("delay"))
    assert timed == generate("waxman", seed=3)
    assert 0 < min(delays[True]) < max(delays[True]) <= 2 < 5 < min(delays[False])


def test_an_import_keeps_delays_and_of_merged_links_the_longest(imported):
    edges = 'edge [source 0 target 1 delay 3] edge [source 0 target 1 Latency "4500us"] edge [source 1 target 2]'
    substrate, _ = imported(f"graph [ node [id 0] node [id 1] node [id 2] {edges} ]")
    assert [link.delay for link in substrate.links.values()] == [4.5, 0]
