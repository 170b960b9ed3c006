import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from secvne_ctl import load_substrate
from tests.support.processes import ROOT
from tests.support.topologies import SAMPLES

SHIPPED = sorted(
    path
    for folder in ("policies", "topologies")
    for path in (ROOT / folder).iterdir()
    if path.suffix in (".yaml", ".policy")
)


def test_check_knows_each_shipped_file_for_what_it_is(secvne):
    code, out, err = secvne("check", *SHIPPED)
    assert (code, err) == (0, "")
    kinds = [line.split(": a valid ")[1].split()[0] for line in out.splitlines()]
    assert kinds == ["request" if path.parent.name == "policies" else "substrate" for path in SHIPPED]
    assert 'request "paper" with 2 nodes, 1 link, 2 hosts, 2 alternatives' in out


def test_check_goes_on_after_a_bad_file_and_solves_nothing(secvne, tmp_path):
    (bad := tmp_path / "bad.yaml").write_text("nodes:\n  a: {cpu: 1, trsut: 5}\n  b: {}")
    (impossible := tmp_path / "impossible.policy").write_text("cpu(a) = 1e9 & cpu(b) = 1 & bw(a,b) = 1")
    code, out, err = secvne("check", bad, tmp_path / "gone", impossible)
    assert (code, len(err.splitlines())) == (2, 3)
    assert f'{bad}:2: nodes.a.trsut: unknown key (did you mean "trust"?)' in err
    assert "a valid request" in out
    assert "a valid substrate with 1 cloud, 2 switches, 1 link" in secvne("check", impossible, "--as", "substrate")[1]
    assert [e["line"] for e in json.loads(secvne("check", bad, "--json")[1])["files"][0]["errors"]] == [2, 3]


def test_import_prints_the_substrate_and_apart_from_it_the_summary(secvne, tmp_path):
    (source := tmp_path / "two.gml").write_text("graph [ node [ id 0 ] node [ id 1 ] edge [ source 0 target 1 ] ]")
    code, out, err = secvne("import", source, "--bw", "1G")
    assert (code, "links given bw 1000: 1" in err) == (0, True)
    (written := tmp_path / "two.yaml").write_text(out)
    assert load_substrate(written).links["0", "1"].bw == 1000


def test_generate_writes_yaml_or_json_and_spares_a_file_that_exists(secvne, tmp_path):
    paths = tmp_path / "s.yaml", tmp_path / "s.json"
    assert [secvne("generate", "waxman", "--seed", 4, "-o", path)[0] for path in paths] == [0, 0]
    assert load_substrate(paths[0]) == load_substrate(paths[1])
    assert secvne("generate", "-o", paths[0]) == (2, "", f"{paths[0]}: exists already; give --force to replace it\n")
    assert secvne("generate", "--nodes", 100, "--degree", 8, "-o", paths[0], "--force")[0] == 0
    assert 350 < len(load_substrate(paths[0]).links) < 450
    assert "at most 300,000 links" in secvne("generate", "--nodes", 25000)[2]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("nodes:\n  a:\n    cpu: 1\n    clouds: [one]\n", "request"),
        ("nodes:\n  a:\n    cpu: 1\n    clouds:\n    - one\n", "request"),
        ('{"nodes": {"a": {"cpu": 1, "clouds": "one"}}}', "request"),
        ("clouds:\n  one:\nnodes:\n  a: {cpu: 1, cloud: one}\n", "substrate"),
        ("  clouds:\n    one:\n  nodes:\n    a: {cpu: 1, cloud: one}\n", "substrate"),
        ('{"nodes": {"a": {"cpu": 1, "cloud": "one"}}, "clouds": {"one": {}}}', "substrate"),
    ],
)
def test_a_request_that_names_clouds_is_not_taken_for_a_substrate(secvne, tmp_path, text, kind, encoding):
    (path := tmp_path / "f.yaml").write_text(text, encoding=encoding)
    assert f"a valid {kind}" in secvne("check", path)[1]


def test_generate_gives_delays_when_asked_and_says_so(secvne):
    plain, timed = (secvne("generate", "--nodes", 4, *flags)[1] for flags in ((), ["--delays"]))
    assert ("delay" in plain, "delay: " in timed) == (False, True)
    assert timed.startswith("# secvne generate random --nodes=4 --delays\n")


def test_import_writes_utf_8_in_any_locale():
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [Path(sys.executable).with_name("secvne"), "import", SAMPLES / "gml-accents.gml"]
    printed = subprocess.run(command, env=ascii_only, capture_output=True, check=True).stdout
    assert list(yaml.safe_load(printed)["nodes"]) == ["Zürich Süd", "São Paulo"]


def test_import_draws_from_ranges_and_repeats_with_a_seed(secvne):
    flags = ["--cpu", "50-100", "--bw", "1G-10G", "--sec", "1-5", "--trust", "1.5-2", "--delay", "500us-2ms"]
    first, again, other = (secvne("import", SAMPLES / "zoo-junctions.gml", *flags, "--seed", k) for k in (1, 1, 2))
    assert first == again != other
    substrate = load_substrate(yaml.safe_load(first[1]))
    assert all(1000 <= k.bw <= 10000 and 1 <= k.sec <= 5 and 0.5 <= k.delay <= 2 for k in substrate.links.values())
    assert 50 <= substrate.nodes["North"].cpu <= 100
    assert 1.5 <= substrate.clouds["default"].trust <= 2


@pytest.mark.parametrize(
    ("flag", "error"),
    [("--cpu=100-50", "lower figure first"), ("--sec=0-5", "above 0"), ("--bw=1G-", '"1G-"'), ("--cpu=-1", "at least")],
)
def test_a_bad_range_is_refused(secvne, capsys, flag, error):
    with pytest.raises(SystemExit):
        secvne("import", SAMPLES / "sndlib.xml", flag)
    assert error in capsys.readouterr().err


def test_import_is_told_what_bare_numbers_mean(secvne):
    assert "bw: 10000," in secvne("import", SAMPLES / "gml-bits.gml", "--bw-unit", "bit/s")[1]
    assert "delay: 0.0316" in secvne("import", SAMPLES / "transit-stub.alt", "--coordinates", "km")[1]
    assert "delay: 1" not in secvne("import", SAMPLES / "sndlib.txt", "--no-distances")[1].partition("\nclouds")[2]


def test_each_command_that_is_given_a_topology_points_to_the_import(secvne, tmp_path):
    zoo, pair = SAMPLES / "zoo-junctions.gml", SAMPLES / "pair.yaml"
    (scenario := tmp_path / "scenario.yaml").write_text(f"substrate: {zoo}")
    for command in (["embed", zoo, pair], ["check", zoo], ["simulate", scenario, "--out", tmp_path / "out"]):
        code, _, err = secvne(*command)
        assert (code, f"{zoo}: this is a topology in GML" in err, "`secvne import" in err) == (2, True, True)
