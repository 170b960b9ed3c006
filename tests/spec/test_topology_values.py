"""The figures that an import reads, works out or fills in, and its account of them."""

import pytest

from secvne_ctl import SpecError, embed, load_request
from secvne_ctl.spec.quantities import read_amount, read_bandwidth, read_delay
from secvne_ctl.spec.topology.ranges import Range, read_range
from secvne_ctl.spec.topology.speeds import speed_in
from tests.support.topologies import SAMPLES, capacities, cpus, delays, gml_pair, sample

SPEEDS = {
    "155 Mbps": 155,
    "Ring 2.5 Gbit/s (planned)": 2500,
    "2,5 Gbit/s": 2500,
    "9600 bit/s": 0.0096,
    "10 GB/s": 10000,
    "100m": 100,
    "45 Mbps DS-3": 45,
    "2 x E3 (68Mbps)": 68,
    "< 2.5 Gbps": 2500,
    ">10Gbps": 10000,
    "N*10Gbit/s": 10000,
    "1-2.5 Gb/s": 1000,
    "10 to 34 Mb/s": 10,
    "300M\N{EN DASH}1Gb/s": 300,
    "622-2.5 Gbps": 622,
    "between 1 and 10 Gbps": 1000,
    "34/45 Mbit/s": 34,
    "10Gbps, 100Mbps": 100,
    "2x10G": 20000,
    "3 \N{MULTIPLICATION SIGN} 622Mbps": 1866,
    "10GEx4": 40000,
    "STM-64x2": 19906,
    "2xSTM-1": 310,
    "8*GbE": 8000,
    "4x1 Gbps + 2x STM-1": 4310,
    "T1": 1.544,
    "DS-3": 45,
    "E1": 2.048,
    "E3": 34,
    "OC3": 155,
    "OC-12 622 Mbps": 622,
    "OC-192c": 9953,
    "POS OC-48": 2488,
    "STM-256": 39813,
    "10GE": 10000,
    "100GbE": 100000,
    "10 Gigabit Ethernet": 10000,
    "Gigabit Ethernet": 1000,
    "10GigE": 10000,
    "Fast Ethernet": 100,
    "GigE/FE/ATM": 100,
    "1000BASE-LX": 1000,
    "10GBASE-LR": 10000,
}
NO_SPEEDS = ["Ethernet", "TAT-14", "SeaMeWe-3", "2007-2008", "1Q 2003", "40 km", "500 m of fibre", "GEANT2", "e1", "10"]
AMBIGUOUS = ["1,000 Mbps", "2 500 Mbps", "OC-5", "5 GHz radio", "Santa Fe", "T1000"]


def test_a_label_gives_the_speed_that_an_engineer_reads_in_it():
    assert {label: (speed := speed_in(label)) and speed.bw for label in SPEEDS} == SPEEDS
    assert [label for label in NO_SPEEDS + AMBIGUOUS if speed_in(label)] == []


def test_junctions_and_other_operators_nodes_host_nothing(imported):
    substrate, summary = imported(sample("zoo-junctions.gml"), cpu=Range(50, 100))
    assert [name for name, cpu in cpus(substrate).items() if not cpu] == ["0", "Other ISP"]
    assert {"junctions given cpu 0: 1", "other operators' nodes given cpu 0: 1"} <= set(summary)
    assert set(embed(substrate, load_request(SAMPLES / "pair.yaml")).places.values()) == {"North", "South"}
    assert cpus(imported(gml_pair(a="Internal 0 cpu 4", b="hyperedge 0"))[0]) == {"a": 4, "b": 100}
    assert cpus(imported(sample("node-link.json"))[0])["3"] == 0


def test_a_cloud_needs_a_name(imported):
    with pytest.raises(SpecError, match='f:2: node "a": site: expected a name, not a list'):
        imported(gml_pair(a="site [ floor 1 ]"), cloud_by="site")


def test_zero_is_a_value_but_the_zoos_zero_gives_way(imported):
    assert cpus(imported(sample("gml-zero.gml"))[0]) == {"a": 50, "transit": 0, "c": 50}
    links = ['bw 0 LinkLabel "10G"', "LinkSpeedRaw 0", 'LinkSpeedRaw 0 LinkLabel "10G"']
    assert [capacities(imported(gml_pair(link))[0])["a-b"] for link in links] == [0, 0, 10000]


def test_each_value_that_cannot_be_read_is_quoted(imported):
    with pytest.raises(SpecError) as raised:
        imported(sample("gml-unreadable-values.gml"))
    assert [(p.line, p.field, p.message.split('"')[1]) for p in raised.value.problems] == [
        (1, 'node "a": cpu', "8 cores"),
        (1, 'node "a": sec', "1,2"),
        (1, 'link between "a" and "b": bw', "2,5 Gbit/s"),
    ]


@pytest.mark.parametrize(
    "link", ["bw -1", "bw NaN", "bw [ up 1 ]", "sec 0", 'delay "soon"', "delay 1e9", 'dist "far"', "LinkSpeed 10"]
)
def test_a_bad_value_never_becomes_a_default(imported, link):
    with pytest.raises(SpecError, match=f'f:4: link between "a" and "b": {link.split()[0]}: '):
        imported(gml_pair(link))


@pytest.mark.parametrize("bits", ["10000000000", "1000000000", "1e8"])
def test_bits_without_a_unit_are_refused_until_the_unit_is_given(imported, bits):
    text = sample("gml-bits.gml").replace("10000000000", bits)
    with pytest.raises(SpecError, match=r'f:1: link between "a" and "b": .*a bare number is Mbit/s.*--bw-unit'):
        imported(text)
    assert capacities(imported(text, bw_unit="bit/s")[0]) == {"a-b": float(bits) / 1e6}


@pytest.mark.parametrize(
    ("text", "line"),
    [
        (gml_pair('LinkLabel "1-20Gbps"'), 'the lowest speed in their label: 1 ("1-20Gbps" as 1000)'),
        (gml_pair('LinkLabel "<= 10 Mbps"'), 'the bound in their label: 1 ("<= 10 Mbps" as 10)'),
        (gml_pair('LinkLabel "Dark fibre"'), 'label names no speed: 1 ("Dark fibre")'),
        (gml_pair('LinkSpeedRaw 1e10 LinkLabel "10GEx4"'), 'names another speed than the one taken: 1 ("10GEx4"'),
        (gml_pair('LinkStatus "Planned"'), 'attributes of links, not used: 1 ("LinkStatus")'),
        (gml_pair("bw 5 capacity 9"), 'attributes of links, not used: 1 ("capacity")'),
        (gml_pair("capacity 9"), "bare number, taken for Mbit/s: 1"),
        (gml_pair("capacity 1e7"), "1 Tbit/s or more (see --bw-unit): 1"),
        (gml_pair(a='label "z"'), 'attributes of nodes, not used: 1 ("a second label")'),
        (gml_pair(a="trust 5"), 'attributes of nodes, not used: 1 ("trust")'),
        (gml_pair().replace('"a"', f'"{"a" * 80}"'), "names shortened"),
        (gml_pair().replace("[", "[ directed 1", 1), "one-way links, made two-way: 1"),
        (gml_pair(), "links without a delay, which count as 0 ms: 1"),
        (gml_pair("dist NaN"), "length is NaN"),
        (gml_pair(a='lat "52,5" lon 13', b="lat 48 lon 2"), 'cannot be read: 1 ("a" at "13", "52,5")'),
        (gml_pair(a="graphics [ x 1 y 2 ]", b="graphics [ x 30 y 40 ]"), "taken for a drawing's"),
        (sample("transit-stub.alt"), "taken for a drawing's"),
        (sample("graphml-no-namespace.graphml").replace("</graph>", "</graph><graph/>"), "graphs after the first"),
    ],
    ids=lambda value: value[-24:],
)
def test_the_summary_has_all_that_was_guessed_or_left_out(imported, text, line):
    assert line in "\n".join(imported(text)[1])


LONDON, NEW_YORK = "Latitude 51.5074 Longitude -0.1278", "Latitude 40.7128 Longitude -74.006"


@pytest.mark.parametrize(
    ("text", "flags", "delay"),
    [
        (gml_pair("", LONDON, NEW_YORK), {}, 5570 / 200),
        (gml_pair("", "lat 0 lon 179", "lat 0 lng -179"), {}, 222.4 / 200),
        (gml_pair("", "lat 0 lon 0", "lat 0 lon 180"), {}, 20015 / 200),
        (gml_pair("", "pos 0 pos 60", "pos 180 pos 60"), {}, 6672 / 200),
        (gml_pair("dist 7000", LONDON, NEW_YORK), {}, 35),
        (gml_pair("dist 7000 delay 0", LONDON, NEW_YORK), {}, 0),
        (gml_pair('length "500 m"'), {}, 0.0025),
        (gml_pair("", LONDON), {}, 0),
        (gml_pair("", LONDON), {"delay": 3}, 3),
        (gml_pair("", "x 0 y 0", "x 30 y 40"), {}, 0),
        (gml_pair("", "x 0 y 0", "x 30 y 40"), {"coordinates": "km"}, 0.25),
        (gml_pair("", "x 0 y 0", "x 1 y 0"), {"coordinates": "degrees"}, 111.2 / 200),
        (gml_pair("", "pos -0.5 pos 1", "pos 0.3 pos -0.9"), {}, 0),
        (gml_pair("", "lon 139 lat 165", "lon 6 lat 10"), {}, 0),
        (gml_pair('dist "far"', LONDON, NEW_YORK), {"distances": False}, 0),
    ],
)
def test_delay_is_distance_at_200_km_a_millisecond(imported, text, flags, delay):
    assert delays(imported(text, **flags)[0]) == [pytest.approx(delay, rel=1e-3)]


def test_each_format_has_its_lengths_and_coordinates(imported):
    assert delays(imported(sample("sndlib.txt"))[0]) == pytest.approx([1.37, 0.54], abs=0.005)
    assert delays(imported(sample("node-link.json"))[0]) == pytest.approx([1.55, 0.54, 0.6], abs=0.005)
    text = sample("sndlib.xml")
    for name, x in (("a", 10), ("b", 19)):
        text = text.replace(f'"{name}"/>', f'"{name}"><coordinates><x>{x}</x><y>0</y></coordinates></node>')
    for kind, delay in (("geographical", 5), ("pixel", 0)):
        substrate, _ = imported(text.replace("<nodes>", f'<nodes coordinatesType="{kind}">'))
        assert delays(substrate) == [pytest.approx(delay, abs=0.005)]


def test_a_range_fills_in_only_what_is_missing_and_a_seed_repeats_it(imported):
    nodes = "".join(f"node [ id {n} ] edge [ source 0 target {n} ]" for n in range(1, 40))
    text = f"graph [ node [ id 0 cpu 7 ] {nodes} ]"
    substrate, summary = imported(text, cpu=Range(50, 52), seed=1)
    assert set(cpus(substrate).values()) == {7, 50, 51, 52}
    assert "switches given cpu 50 to 52, drawn with seed 1: 39" in summary
    assert imported(text, cpu=Range(50, 52), seed=1)[0] == substrate != imported(text, cpu=Range(50, 52), seed=2)[0]
    timed, _ = imported(text, cpu=Range(50, 52), delay=Range(0.5, 2), seed=1)
    assert cpus(timed) == cpus(substrate)
    assert 0.5 <= min(delays(timed)) < 1 < max(delays(timed)) <= 2


def test_a_range_is_written_as_people_say_it():
    assert read_range("50-100", read_amount) == read_range("50 \N{EN DASH} 100", read_amount) == Range(50, 100)
    assert read_range("1G-10G", read_bandwidth) == read_range("1-10G", read_bandwidth) == Range(1000, 10000)
    assert read_range("500-1G", read_bandwidth) == Range(500, 1000)
    assert (read_range("1e-3", read_delay), read_range("1e-3-2ms", read_delay)) == (0.001, Range(0.001, 2))
    with pytest.raises(ValueError, match="the lower figure first"):
        read_range("100-50", read_amount)
