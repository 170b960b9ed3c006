"""Each format that `secvne import` reads."""

import json

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from secvne_ctl import SpecError, load_request, load_substrate
from secvne_ctl.spec.topology.importer import Defaults, import_topology
from tests.support.topologies import SAMPLES, capacities, cpus, delays, gml_pair, sample

ONE_OF_EACH = [
    "gml-accents.gml",
    "graphml-defaults.graphml",
    "sndlib.xml",
    "sndlib.txt",
    "node-link.json",
    "top-down.brite",
    "transit-stub.alt",
]


def graphml(graph, keys=""):
    return f'<graphml>{keys}\n<graph edgedefault="undirected">\n{graph}</graph></graphml>'


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("graphml-same-edge-id.graphml", {"a-b": 40, "a-c": 10}),
        ("graphml-no-namespace.graphml", {"1-2": 100}),
        ("graphml-nested.graphml", {"e1-e2": 100, "e2-e3": 100, "e1-w1": 100}),
        ("gml-zero.gml", {"a-transit": 10, "transit-c": 10, "a-c": 0}),
        ("gml-exponent.gml", {"a-b": 10000}),
        ("gml-nan.gml", {"a-b": 10}),
        ("gml-quote-in-comment.gml", {"a-b": 5}),
        ("zoo-labels.gml", {"A-B": 45, "B-C": 9953, "C-D": 20000, "D-E": 10}),
        ("sndlib.xml", {"a-b": 155}),
        ("sndlib.txt", {"Lisboa-Porto": 2488, "Lisboa-Évora": 100}),
        ("node-link.json", {"Lisboa-Porto": 100, "Lisboa-Évora": 2500.5, "Lisboa-3": 100}),
        ("top-down.brite", {"0-1": 10, "1-2": 622.5}),
    ],
)
def test_every_switch_and_link_arrives_with_its_capacity(imported, name, expected):
    substrate, _ = imported(sample(name))
    assert capacities(substrate) == expected
    assert set(substrate.nodes) == {end for link in expected for end in link.split("-")}


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_the_way_a_file_was_saved_changes_nothing(imported, name):
    text = sample(name)
    for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252"):
        assert imported("\n" + text.replace("\n", " \r\n\r\n"), encoding)[0] == imported(text)[0]


@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_a_file_that_is_cut_short_is_refused(imported, name):
    with pytest.raises(SpecError):
        imported(sample(name).rstrip().rpartition("\n")[0])


@pytest.mark.parametrize("load", [load_substrate, load_request])
@pytest.mark.parametrize("name", ONE_OF_EACH)
def test_a_topology_where_one_of_our_files_belongs_points_to_the_import(name, load):
    with pytest.raises(SpecError, match=f"{name}: .*make a substrate of it with `secvne import"):
        load(SAMPLES / name)


def test_a_request_that_lists_its_nodes_is_not_taken_for_a_topology(tmp_path):
    (path := tmp_path / "r.json").write_text('{"nodes": [{"name": "a", "cpu": 1}], "links": []}')
    with pytest.raises(SpecError, match="nodes: expected a mapping"):
        load_request(path)


def test_graphml_keys_give_their_defaults(imported):
    substrate, _ = imported(sample("graphml-defaults.graphml"))
    assert (cpus(substrate), capacities(substrate)) == ({"a": 8, "b": 16}, {"a-b": 10})
    assert substrate.links["a", "b"].sec == 5
    for_all = '<key id="sec"><default>3</default></key>'
    substrate, _ = imported(graphml('<node id="a"/><node id="b"/><edge source="a" target="b"/>', for_all))
    assert substrate.nodes["a"].sec == substrate.links["a", "b"].sec == 3


def test_a_group_is_no_switch_unless_a_link_ends_at_it_and_can_be_a_cloud(imported):
    text = sample("graphml-nested.graphml")
    substrate, summary = imported(text, cloud_by="group")
    assert [switch.cloud.name for switch in substrate.nodes.values()] == ["east", "east", "east", "default"]
    assert 'groups, left out for the nodes in them: 1 ("east")' in summary
    assert cpus(imported(text.replace('target="w1"', 'target="east"'))[0])["east"] == 0
    yed = 'graph [ node [ id 0 label "west" isGroup 1 ] node [ id 1 label "a" gid 0 ] ]'
    assert {s.name: s.cloud.name for s in imported(yed, cloud_by="group")[0].nodes.values()} == {"a": "west"}


def test_the_labels_that_yed_draws_are_names(imported):
    shape = "<y:ShapeNode><y:Geometry x='1' y='2'/><y:NodeLabel>Oslo<y:LabelModel/></y:NodeLabel></y:ShapeNode>"
    keys = '<key id="d" for="node" yfiles.type="nodegraphics"/>'
    assert list(imported(graphml(f'<node id="n0"><data key="d">{shape}</data></node>', keys))[0].nodes) == ["Oslo"]


def test_an_edge_has_its_own_direction(imported):
    edges = "".join(
        f'<edge source="{a}" target="{b}" directed="{directed}"><data key="bw">{bw}</data></edge>'
        for a, b, directed, bw in [("a", "b", "true", 5), ("b", "a", "true", 7), ("a", "b", "false", 100)]
    )
    assert capacities(imported(graphml(f'<node id="a"/><node id="b"/>{edges}'))[0]) == {"a-b": 105}


def test_gml_strings_may_have_entities_lines_and_comment_signs(imported):
    text = 'Creator "x"\nGraph\n[ node [ id 0 label "Z&#252;rich &amp;\n R&not #1" ] node [ id 1 label 010 ] ]'
    assert list(imported(text)[0].nodes) == ["Zürich & R&not #1", "010"]


def test_a_gml_id_is_a_number_unless_it_is_quoted(imported):
    text = 'graph [ node [ id 7 ] node [ id "007" ] edge [ source 7.0 target "007" ] ]'
    assert capacities(imported(text)[0]) == {"7-007": 100}


def test_sndlib_says_what_it_left_out_and_heeds_the_unit(imported):
    _, summary = imported(text := sample("sndlib.txt"))
    assert "demands, left out: 1" in summary
    assert "links with no capacity installed, whose modules were left out: 1 (155, 622)" in summary
    assert capacities(imported(text.replace("MBITPERSEC", "GBITPERSEC"))[0])["Lisboa-Porto"] == 2488000


def test_sndlib_links_that_all_come_in_both_directions_are_not_doubled(imported):
    links = "\n".join(f"{a}{b} ( {a} {b} ) 40 0 0 0 ( )" for a, b in ("ab", "ba", "bc", "cb"))
    assert capacities(imported(f"NODES (\na\nb\nc\n)\nLINKS (\n{links}\n)")[0]) == {"a-b": 40, "b-c": 40}


def test_brite_keeps_its_delays_and_has_a_cloud_for_each_as(imported):
    # BRITE's C++ version ends a model's line with a zero byte.
    substrate, _ = imported(sample("top-down.brite").replace("1024.0 ", "1024.0 \0"), cloud_by="AS")
    assert [switch.cloud.name for switch in substrate.nodes.values()] == ["7", "7", "8"]
    assert delays(substrate) == [1.66782, 2]


def test_node_link_takes_links_for_edges_and_any_id(imported):
    assert imported(sample("node-link.json").replace('"edges"', '"links"')) == imported(sample("node-link.json"))
    grid = {"nodes": [{"id": [0, 0]}, {"id": [0, 1]}], "links": [{"source": [0, 0], "target": [0, 1], "bw": 3}]}
    assert capacities(imported(json.dumps(grid))[0]) == {"[0, 0]-[0, 1]": 3}
    d3 = {"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 0, "target": 1}]}
    assert capacities(imported(json.dumps(d3))[0]) == {"a-b": 100}


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 2), st.integers(3, 5), st.integers(0, 4000)), min_size=1, max_size=8))
def test_whatever_networkx_writes_comes_back(tmp_path_factory, edges):
    (graph := nx.MultiGraph()).add_weighted_edges_from(((f"é{a}", f"é{b}", bw / 4) for a, b, bw in edges), "bw")
    expected = {frozenset(ends): sum(e["bw"] for e in graph[ends[0]][ends[1]].values()) for ends in graph.edges()}
    path = tmp_path_factory.getbasetemp() / "written"
    for write in (nx.write_gml, nx.write_graphml, lambda g, to: to.write_text(json.dumps(nx.node_link_data(g)))):
        write(graph, path)
        assert {frozenset(k["between"]): k["bw"] for k in import_topology(path, Defaults())[0]["links"]} == expected


@pytest.mark.parametrize(
    ("text", "error"),
    [
        (sample("graphml-unknown-end.graphml"), r'f:3: .*no node "B" \(did you mean "b"\?\)'),
        (graphml('<node id="a"/>\n<node id="a"/>'), 'f:4: .*"a".* twice'),
        (graphml("<node/>"), "f:3: .* no id"),
        (graphml('<node id="a"/><edge source="a"/>'), "f:3: .* no target"),
        (graphml('<node id="a"/><hyperedge/>'), "f:3: .*hyperedge"),
        ("\n", "nothing in it"),
        ("```json\n" + sample("node-link.json"), "f:1: .*remove the ``` lines"),
        ("<gexf><graph/></gexf>", "none of the formats"),
        ("<graphml>" + "<a>" * 5000, "nested too deeply"),
        (gml_pair(b='note "open'), "f:3: not valid GML: .*quotation mark"),
        (gml_pair() + gml_pair(), "f:5: .*second graph"),
        (gml_pair("bw 10 BW 20"), 'f:4: .*bw: .*"10" and "20"'),
        (sample("sndlib.txt").replace("Lisboa Porto", "Lisboa Oporto"), 'f:17: .*no node "Oporto"'),
        (sample("sndlib.txt").replace("2488.00", "2488,00"), 'f:17: .*"2488,00'),
        (sample("sndlib.txt").replace("MBITPERSEC", "ERLANG"), '"ERLANG"'),
        (sample("sndlib.txt").replace("type: network", "type: model"), "SNDlib model"),
        (sample("top-down.brite").replace("622.5", "fast"), 'f:13: .*"fast"'),
        (sample("node-link.json").replace('"target": 2', '"target": 7'), 'f:13: .*no node "7"'),
        (sample("node-link.json").replace('"edges"', '"adjacency"'), "links.* or .*edges"),
        (sample("node-link.json").replace('"bw": 2500.5', '"bw": 1, "bw": 2'), r"f:13: edges\[1\].bw: given twice"),
        ('{"clouds": {"c": {}}, "nodes": {"a": {"cloud": "c", "cpu": 1}}}', "needs no import"),
    ],
    ids=lambda value: value[-20:],
)
def test_a_fault_of_any_format_gets_its_place_and_cause(imported, text, error):
    with pytest.raises(SpecError, match=error):
        imported(text)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("body", [graphml('<node id="&e9;"/>'), "<network><networkStructure>&e9;</network>"])
def test_xml_expands_no_entity_and_opens_no_other_file(imported, tmp_path, body, encoding):
    (other := tmp_path / "other").write_text('<!ENTITY e9 "private">')
    bomb = '<!ENTITY e0 "x">' + "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
    uri = other.as_uri()
    for definitions in (bomb, f'<!ENTITY e9 SYSTEM "{uri}">', f'<!ENTITY % p SYSTEM "{uri}"> %p;'):
        with pytest.raises(SpecError, match="no XML entities"):
            imported(f"<!DOCTYPE x [{definitions}]>{body}", encoding)
    with pytest.raises(SpecError, match="undefined entity"):
        imported(f'<!DOCTYPE x SYSTEM "{uri}">{body}', encoding)


def test_a_document_type_that_defines_nothing_is_passed_over(imported):
    assert list(imported('<!DOCTYPE graphml SYSTEM "graphml.dtd">' + graphml('<node id="a"/>'))[0].nodes) == ["a"]


def test_a_guessed_or_overruled_character_set_is_in_the_summary(imported):
    assert "read as cp1252" in "\n".join(imported(sample("gml-accents.gml"), "cp1252")[1])
    substrate, summary = imported(sample("sndlib.xml").replace('"a"', '"Köln"').replace(">a<", ">Köln<"))
    assert ("Köln" in substrate.nodes, "read as UTF-8" in "\n".join(summary)) == (True, True)
