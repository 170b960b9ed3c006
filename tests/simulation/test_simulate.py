import csv
import json
import os
import re
import signal
import sys
from itertools import islice

import pytest

from secvne_ctl.simulation import workload
from secvne_ctl.simulation.results import interval
from secvne_ctl.simulation.scenario import PAPER, Config, Workload
from tests.support.processes import BIN, ROOT, Program, is_alive, run, wait_for
from tests.support.specs import pair, substrate

SMALL = ("--substrates", 2, "--requests", 12)
TABLES = ("summary.csv", "runs.csv", "requests.csv")


def table(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def paper(tmp_path_factory):
    out = tmp_path_factory.mktemp("paper")
    run(BIN / "secvne", "simulate", *SMALL, "--workers", 1, "--out", out, env=os.environ | {"PYTHONHASHSEED": "1"})
    return out


@pytest.fixture
def simulate(secvne, tmp_path):
    def simulate(scenario, *flags):
        (path := tmp_path / "scenario.json").write_text(json.dumps(scenario, indent=1))
        return secvne("simulate", path, "--workers", 1, "--out", tmp_path / "out", *flags)

    return simulate


def test_without_a_scenario_it_runs_the_papers_configurations_and_draws_its_plots(paper):
    summary = table(paper / "summary.csv")
    assert [row["config"] for row in summary] == list(PAPER)
    assert all(0 < float(row[name]) <= 1 for row in summary for name in ("acceptance", "node_stress", "link_stress"))
    assert {row["model"] for row in table(paper / "runs.csv")} == {"random", "waxman"}
    assert len(list(paper.glob("*.svg"))) == len(list(paper.glob("*.png"))) == 6
    page = (paper / "report.html").read_text()
    assert [source[:5] for source in re.findall(r'(?:src|href)="([^"]*)', page)] == ["data:"] * 6


def test_all_configurations_see_the_same_arrivals(paper):
    seen = {name: [] for name in PAPER}
    for row in table(paper / "requests.csv"):
        seen[row["config"]].append([row[name] for name in ("run", "time", "lifetime", "nodes", "links", "cpu", "bw")])
    assert len(seen["NS+NA"]) == 24
    assert all(each == seen["NS+NA"] for each in seen.values())


def test_the_workload_is_drawn_as_the_paper_says():
    arrivals = list(islice(workload.arrivals(Workload(), "0"), 3000))
    assert len(arrivals) / arrivals[-1].time == pytest.approx(0.04, rel=0.06)
    assert sum(a.request.lifetime for a in arrivals) / len(arrivals) == pytest.approx(1000, rel=0.06)
    assert {len(a.request.nodes) for a in arrivals} == {2, 3, 4}

    def nodes(config):
        requests = (workload.with_demands(a.request, PAPER[config], a.request.name) for a in arrivals)
        return [node for request in requests for node in request.nodes.values()]

    some, both = nodes("10S+NA"), nodes("20S+20A")
    assert sum(bool(node.sec) for node in both) / len(both) == pytest.approx(0.2, abs=0.015)
    assert sum(node.replicated for node in both) / len(both) == pytest.approx(0.2, abs=0.015)
    assert all(one.secs == other.secs for one, other in zip(some, both, strict=True) if one.sec)


def test_demands_of_paths_are_drawn_with_dice_of_their_own():
    arrivals = list(islice(workload.arrivals(Workload(), "0"), 2000))
    more = Config(secure=0.2, replicated=0.2, confined=0.1, trusted=0.2, bounded=0.3, detour=0.4, max_delay=[5, 9])
    before, after = (
        [workload.with_demands(a.request, config, a.request.name) for a in arrivals]
        for config in (PAPER["20S+20A"], more)
    )

    def old_demands(request):
        return [(n.secs, n.trusts, n.avail) for n in request.nodes.values()], [k.secs for k in request.links]

    assert list(map(old_demands, after)) == list(map(old_demands, before))
    links = [link for request in after for link in request.links]
    shares = [
        sum(bool(getattr(k, key)) for k in links) / len(links) for key in ("clouds", "trust", "max_delay", "detour")
    ]
    assert shares == pytest.approx([0.1, 0.2, 0.3, 0.4], abs=0.025)
    assert all(5 <= link.max_delay <= 9 for link in links if link.max_delay)
    assert all(len({each.clouds for each in (*r.nodes.values(), *r.links)}) == 1 for r in after)


def test_detours_survive_any_one_link_and_a_bound_on_delay_refuses_requests(simulate, tmp_path):
    configs = {"plain": {"secure": 0}, "detours": {"detour": 1}, "instant": {"bounded": 1, "max_delay": 0.1}}
    scenario = {
        "topology": {"nodes": 12, "probability": 0.6, "delays": True},
        "workload": {"nodes": 2, "rate": 0.003},
        "failures": {"link": 0.1, "switch": 0, "cloud": 0, "repair": 0.0001},
    }
    assert simulate(scenario | {"configs": configs}, "--substrates", 1, "--requests", 10)[0] == 0
    rows = [(row["acceptance"], row["link_survived"]) for row in table(tmp_path / "out/failures.csv")]
    assert rows == [("1.0", "0.0"), ("1.0", "1.0"), ("0.0", "")]
    page = (tmp_path / "out/report.html").read_text()
    assert ("MAX DELAY" in page, "CONFINED" in page) == (True, False)


def test_an_interrupted_run_on_two_workers_resumes_to_the_same_bytes(paper, tmp_path):
    command = (BIN / "secvne", "simulate", *SMALL, "--workers", 2, "--out", tmp_path)
    with Program(*command, until="0/14") as first:
        wait_for(lambda: list(tmp_path.glob("runs/*.json")), 60)
        workers = first.children()
        first.stop(signal.SIGKILL)
    wait_for(lambda: not any(map(is_alive, workers)))
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob("runs/*.json")}
    assert f"{len(kept)} of 14 runs are done already" in run(*command).stderr
    assert kept == {path: path.stat().st_mtime_ns for path in kept}
    assert all((tmp_path / name).read_bytes() == (paper / name).read_bytes() for name in (*TABLES, "report.html"))


def test_a_dask_cluster_gives_the_same_tables(paper, tmp_path):
    quiet = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    with Program(BIN / "dask", "scheduler", "--port", 0, *quiet, until="Scheduler at", cwd=tmp_path) as scheduler:
        address = scheduler.expect(r"Scheduler at: +(\S+)")[1]
        worker = (BIN / "dask", "worker", address, "--nthreads", 1, "--no-nanny", *quiet)
        with Program(*worker, until="", cwd=tmp_path), Program(*worker, until="", cwd=tmp_path):
            wait_for(lambda: scheduler.output.count("Starting worker compute stream") == 2, 60)
            run(BIN / "secvne", "simulate", *SMALL, "--scheduler", address, "--out", tmp_path)
            assert "Receive client connection" in scheduler.output
    assert all((tmp_path / name).read_bytes() == (paper / name).read_bytes() for name in TABLES)


def trace(*arrivals):
    return {
        "substrate": substrate({"p-q": {}}),
        "arrivals": [{"time": time, "request": pair("same") | {"lifetime": life}} for time, life in arrivals],
    }


def test_a_trace_is_replayed_and_stress_is_averaged_over_time(simulate, tmp_path):
    # The link is full from 0 to 10 and from 10 to 25, of 100. What leaves at 10 makes room for what comes at 10.
    assert simulate(trace((10, 15), (0, 10), (20, 1), (100, 1)))[0] == 0
    [row] = table(tmp_path / "out/summary.csv")
    figures = [float(row[name]) for name in ("acceptance", "node_stress", "link_stress", "cost", "revenue")]
    assert (row["config"], figures) == ("heuristic", [0.75, 0.025, 0.25, 12, 12])


OWN = """
def direct(substrate, request):
    if substrate.links["p", "q"].bw:
        way = {"between": ["a", "b"], "working": [{"path": ["p", "q"], "bw": 10}]}
        return {"nodes": {"a": {"working": "p"}, "b": {"working": "q"}}, "links": [way]}

def around(substrate, request):
    answer = direct(substrate, request)
    answer["links"][0]["detour"] = [{"path": ["p", "r", "q"], "bw": 10}]
    return answer

def greedy(substrate, request):
    return direct(type("Empty", (), {"links": {("p", "q"): type("Link", (), {"bw": 1})}}), request)
"""


def test_an_own_solver_is_priced_and_checked(simulate, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "mine.py").write_text(OWN)
    (tmp_path / "trace.json").write_text(json.dumps(trace((0, 10), (5, 10))))
    assert simulate({"trace": "trace.json", "configs": {"=<b>$x^$": {"solver": "mine:direct"}}})[0] == 0
    [row] = table(tmp_path / "out/summary.csv")
    assert (row["config"], row["acceptance"], row["cost"]) == ("'=<b>$x^$", "0.5", "12.0")
    assert "<b>" not in (tmp_path / "out/report.html").read_text()

    code, _, errors = simulate({"trace": "trace.json"}, "--config", "mine:greedy")
    assert code == 3
    assert "request same: the solver gave an invalid embedding: substrate link p-q: carries 10" in errors


def test_an_own_solver_gives_detours(simulate, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", sys.path.copy())
    (tmp_path / "theirs.py").write_text(OWN)
    ring = {"substrate": substrate({"p-q": {}, "p-r": {}, "r-q": {}})}
    scenario = ring | {"arrivals": [{"time": 1, "request": pair("t", detour=True)}]}
    assert simulate(scenario, "--config", "theirs:around")[0] == 0
    assert table(tmp_path / "out/summary.csv")[0]["cost"] == "32.0"
    assert "link a-b, detour: no path" in simulate(scenario, "--config", "theirs:direct")[2]


def test_each_level_of_protection_survives_what_it_promises(simulate, tmp_path):
    offered = str(ROOT / "topologies/three-clouds.yaml")
    brief = {"link": 0.05, "switch": 0.05, "cloud": 0.05, "repair": 0.0001}
    scenario = {"substrate": offered, "workload": {"nodes": 2, "rate": 0.003}, "failures": brief}
    assert simulate(scenario, "--failures", "--substrates", 1, "--requests", 20)[0] == 0
    rows = {row["config"]: row for row in table(tmp_path / "out/failures.csv")}

    def survived(config):
        return [float(rows[config][f"{kind}_survived"]) for kind in workload.KINDS]

    assert survived("avail 0") == [0, 0, 0]
    assert survived("avail 2, cloud") == [1, 1, 1]
    assert survived("avail 1, node")[:2] == [1, 1]
    assert survived("avail 1, node")[2] < 1
    assert float(rows["avail 2, cloud"]["cost"]) > float(rows["avail 0"]["cost"])


@pytest.mark.parametrize(
    ("scenario", "flags", "error"),
    [
        ({"workload": {"rte": 1}}, (), 'scenario.json:3: workload.rte: unknown key (did you mean "rate"?)'),
        ({"workload": {"cpu": [20, 10]}}, (), "workload.cpu: give the least first"),
        ({"configs": {"x": {"secure": 20}}}, (), "configs.x.secure: must be at most 1"),
        ({"configs": ["20S+N"]}, (), 'none of the paper\'s (did you mean "20S+NA"?)'),
        ({"configs": {"x": {"radius": 1}}}, (), "configs.x.radius: is for the solver dvine alone"),
        ({"configs": {"x": {"bounded": 1}}}, (), "scenario.json:4: configs.x.bounded: no link has a delay"),
        ({"configs": {"x": {"max_delay": 9}}}, (), "configs.x.max_delay: has no effect without bounded"),
        ({"configs": {"x": {"confined": 1, "clouds": "privat"}}}, (), 'no cloud "privat" (did you mean "private"?)'),
        ({"trace": "none.json"}, (), "none.json: cannot read the file"),
        ({"arrivals": [{"time": 0, "request": {"nodes": {"a": {}}}}]}, (), ":7: arrivals[0].request.nodes.a.cpu: is"),
        ({"seed": 1}, ("--config", "NS+N"), 'no configuration "NS+N" (did you mean "NS+NA"?)'),
        ({"seed": 1}, ("--config", "no.such:thing"), "no.such:thing: cannot load this solver: ModuleNotFoundError"),
    ],
)
def test_a_mistake_is_named_before_anything_runs(simulate, tmp_path, scenario, flags, error):
    code, _, errors = simulate(scenario, *flags)
    assert (code, error in errors, (tmp_path / "out").exists()) == (2, True, False), errors


def test_the_confidence_interval_is_students():
    assert interval([1, 2, 3, 4, 5]) == pytest.approx(2.776 * 1.5811 / 5**0.5, rel=1e-3)


def test_an_embedding_is_drawn_with_its_clouds_tunnels_and_paths(secvne, tmp_path):
    files = ROOT / "topologies/three-clouds.yaml", ROOT / "policies/shop.yaml"
    assert secvne("embed", *files, "--plot", tmp_path / "shop.SVG")[0] == 0
    drawing = (tmp_path / "shop.SVG").read_text()
    assert all(text in drawing for text in ("private (trust 5)", "encrypted link", "store (backup)", "backup path"))
    assert "detour" not in drawing


def test_a_drawing_has_detours_and_the_delays_of_the_links_in_use(secvne, tmp_path):
    (offered := tmp_path / "s.json").write_text(
        json.dumps(substrate({"p-q": {"delay": 3}, "p-r": {"delay": 4}, "r-q": {}, "r-s": {"delay": 5}}))
    )
    (wanted := tmp_path / "t.json").write_text(json.dumps(pair("t", "p", "q", detour=True)))
    assert secvne("embed", offered, wanted, "--plot", tmp_path / "t.svg")[0] == 0
    drawing = (tmp_path / "t.svg").read_text()
    assert [text in drawing for text in ("detour path", "3 ms", "4 ms", "5 ms")] == [True, True, True, False]
