from dataclasses import replace
from itertools import combinations

import pytest

from secvne_ctl import load_request, load_substrate
from secvne_ctl.model import Path, Placement, Route, violations
from tests.support.embeddings import by_hand
from tests.support.specs import link, node, request, substrate

# A full mesh. The letter of a switch is its cloud.
SWITCHES = {name: {"cloud": name[0], "sec": 2} for name in ("x1", "x2", "x3", "x4", "y1", "y2", "z1", "z2")}
SWITCHES["x4"] |= {"sec": 1, "cpu": 0.5}
LINKS = {f"{a}-{b}": {"sec": 2} for a, b in combinations(SWITCHES, 2)} | {"x1-x4": {"sec": 1}}
LINKS |= {"x1-x3": {"sec": 2, "delay": 0.1}, "x2-x3": {"sec": 2, "delay": 0.2}}
MESH = load_substrate(substrate(LINKS, {"x": {"trust": 1}, "y": {"trust": 3}, "z": {"trust": 3}}, **SWITCHES))


def check(nodes, *routes, a=(), b=(), ab=(), **options):
    wanted = load_request(request("r", link("a", "b", **dict(ab)), a=node(**dict(a)), b=node(**dict(b)), **options))
    return violations(MESH, wanted, by_hand(MESH, wanted, dict(zip("ab", nodes, strict=True)), routes))


@pytest.mark.parametrize(
    ("nodes", "routes", "demands", "violation"),
    [
        (("x1", "x2"), ["x1 x2"], {"a": {"sec": 2, "cpu": 10, "at": "x1"}, "ab": {"sec": 2}}, None),
        (("x1", "x2"), ["x1 x2"], {"a": {"sec": 2.1}}, "node a: the sec of x1 is too low"),
        (("x1", "x2"), ["x1 x2"], {"a": {"trust": 2}}, "node a: the trust of cloud x is too low"),
        (("x1", "x2"), ["x1 x2"], {"a": {"cpu": 10.000001}}, "node a: x1 has only 10 CPU left"),
        (("x1", "x2"), ["x1 x2"], {"a": {"at": "x3"}}, "node a: pinned to x3, but on x1"),
        (("x2", "x1 x4"), ["x2 x1", "x2 x4"], {"b": {"avail": 1}}, "node b: x4 has only 0.5 CPU left"),
        (
            ("y2", "y1 x1"),
            ["y2 y1", "y2 x1"],
            {"b": {"avail": 2, "trust": 3}},
            "node b: the trust of cloud x is too low",
        ),
        (("x1", "x2 y1"), ["x1 x2", "x1 y1"], {"b": {"avail": 1}}, "node b: asks for avail 1, but has 2"),
        (("x1", "x2 x3"), ["x1 x2", "x1 x3"], {"b": {"avail": 2}}, "node b: asks for avail 2, but has 1"),
        (("x1", "x2 x3"), ["x1 x2"], {}, "node b: asks for avail 0, but has 1"),
        (("x1", "x2 x3"), ["x1 x2"], {"b": {"avail": 1}}, "link a-b, backup: no path"),
        (("x1", "x2"), ["x1 x2", "x1 x3 x2"], {}, "link a-b: has a backup path, but no replicated end"),
        (("x1", "x2"), ["x2 x1"], {}, "link a-b, working: a path does not run from x1 to x2"),
        (("x1", "x2"), ["x1 x3 y1 y2 x3 x2"], {}, "link a-b, working: a path has a loop"),
        (("x1", "x2"), ["x1 x4 x2"], {"ab": {"sec": 2}}, "link a-b, working: the sec of x1-x4 is too low"),
        (("x1", "x2"), ["x1 x2"], {"ab": {"bw": 11}}, "substrate link x1-x2: carries 11, but has only 10 left"),
        (("x1", "x2"), [{"x1 x2": 6, "x1 x3 x2": 4}], {}, None),
        (("x1", "x2"), [{"x1 x2": 6, "x1 x3 x2": 3}], {}, "link a-b, working: the paths do not add up to 10"),
        (("x1", "x2"), [{"x1 x2": 10, "x1 x3 x2": 0}], {}, "link a-b, working: a path carries no flow"),
        (("x1", "x2"), [{"x1 x2": 6, "x1 x3 x2": 4}], {"split": False}, "link a-b, working: split over 2 paths"),
        (("x1", "x2"), [{"x1 x2": 0, "x1 x3 x2": 0}], {"ab": {"bw": 0}}, "link a-b, working: split over 2 paths"),
        (("x1", "x2"), [{}], {"ab": {"bw": 0}}, "link a-b, working: no path"),
        (("x1", "x2"), ["x1 x2"], {"a": {"clouds": ["y"]}}, "node a: x1 is in cloud x, which is not one of its clouds"),
        (
            ("y1", "y2"),
            ["y1 x1 y2"],
            {"ab": {"trust": 3}},
            "link a-b, working: x1 is in cloud x, whose trust is too low",
        ),
        (
            ("x1", "y2"),
            ["x1 y2"],
            {"ab": {"clouds": ["y"]}},
            "link a-b, working: x1 is in cloud x, which is not one of its clouds",
        ),
        (("x1", "x2"), ["x1 x3 x2"], {"ab": {"max_delay": 0.3}}, None),
        (
            ("x1", "x2"),
            ["x1 x3 x2"],
            {"ab": {"max_delay": 0.29}},
            "link a-b, working: a path takes 0.3 ms, and max_delay is 0.29",
        ),
        (
            ("x1", "x2"),
            [{"x1 x2": 6, "x1 x3 x2": 4}],
            {"ab": {"max_delay": 1}},
            "link a-b, working: split over 2 paths",
        ),
        (("x1", "x2"), ["x1 x2", {}, "x1 x3 x2"], {"ab": {"detour": True}}, None),
        (("x1", "x2"), ["x1 x2"], {"ab": {"detour": True}}, "link a-b, detour: no path"),
        (("x1", "x2"), ["x1 x2", {}, "x1 x3 x2"], {}, "link a-b: has a detour, but asks for none"),
        (
            ("x1", "x2"),
            ["x1 x2", {}, "x1 x2"],
            {"ab": {"detour": True, "bw": 5}},
            "link a-b: its working path and its detour share the link x1-x2",
        ),
        (
            ("x1", "x2"),
            ["x1 x3 x2", {}, "x1 y1 x3 y2 x2"],
            {"ab": {"detour": True}},
            "link a-b: its working path and its detour share the switch x3",
        ),
        (("x1", "x2 x3"), ["x1 x2", "x1 x3", "x1 x3 x2"], {"b": {"avail": 1}, "ab": {"detour": True, "bw": 5}}, None),
    ],
)
def test_each_rule_is_checked_on_its_own(nodes, routes, demands, violation):
    assert check(nodes, *routes, **demands) == ([violation] if violation else [])


def test_a_switch_hosts_one_node_of_a_request():
    wanted = load_request(request("r", a=node(), b=node(avail=1)))
    assert violations(MESH, wanted, by_hand(MESH, wanted, {"a": "x1", "b": "x2 x1"})) == ["switch x1: hosts 2 nodes"]


def test_both_directions_and_all_links_share_one_capacity():
    wanted = load_request(request("r", link("a", "b", 6), link("b", "c", 6), a=node(), b=node(), c=node()))
    embedding = by_hand(MESH, wanted, {"a": "x1", "b": "x2", "c": "x3"}, ["x1 x2"], ["x2 x1 x3"])
    assert violations(MESH, wanted, embedding) == ["substrate link x1-x2: carries 12, but has only 10 left"]


@pytest.mark.parametrize(
    ("avail", "nodes", "routes", "strictest_met", "shared"),
    [
        ((0, 2), ("x1", "x2 y1"), ["x1 x3 x2", "x1 x3 y1"], None, "link x1-x3"),
        ((0, 2), ("x1", "x2 y1"), ["x1 x2", "x1 x3 x2 y1"], "link", "switch x2"),
        ((2, 2), ("x1 y1", "x2 y2"), ["x1 z1 x2", "y1 z1 y2"], "link", "switch z1"),
        ((2, 2), ("x1 y1", "x2 y2"), ["x1 z1 x2", "y1 z2 y2"], "node", "cloud z"),
        ((2, 2), ("x1 y1", "y2 x2"), ["x1 y2", "y1 x2"], "node", "cloud x"),
        ((2, 2), ("x1 y1", "x2 y2"), ["x1 x2", "y1 y2"], "cloud", None),
        ((0, 2), ("x1", "x2 y1"), ["x1 x2", "x1 x3 y1"], "cloud", None),
        ((1, 2), ("x1 x3", "x2 y1"), ["x1 x2", "x3 y1"], "cloud", None),
    ],
)
def test_each_level_of_disjointness_includes_those_before(avail, nodes, routes, strictest_met, shared):
    levels = [None, "link", "node", "cloud"]
    for level in levels[1:]:
        found = check(nodes, *routes, a={"avail": avail[0]}, b={"avail": avail[1]}, ab={"bw": 1}, disjoint=level)
        if levels.index(level) <= levels.index(strictest_met):
            assert found == []
        else:
            assert f"working and backup share the {shared}" in found


def test_a_backup_path_avoids_the_links_but_not_the_switches_of_unprotected_links():
    wanted = load_request(request("r", link("a", "b", 1), link("a", "c", 1), a=node(), b=node(avail=2), c=node()))

    def found(backup):
        embedding = by_hand(MESH, wanted, {"a": "x1", "b": "x2 y1", "c": "z1"}, ["x1 x2", backup], ["x1 x3 z1"])
        return violations(MESH, wanted, embedding)

    assert found("x1 x3 y1") == ["working and backup share the link x1-x3"]
    assert found("x1 y2 x3 y1") == []


@pytest.mark.parametrize(
    ("change", "violation"),
    [
        ({"nodes": {"a": Placement("x1")}}, "the embedding's nodes are not the request's"),
        ({"nodes": {"a": Placement("x1"), "b": Placement("q")}}, "node b: no switch q"),
        ({"links": ()}, "the embedding's links are not the request's"),
        ({"links": (Route(("a", "b"), (Path(("x1", "q"), 10),)),)}, "no substrate link q-x1"),
        ({"links": (Route(("a", "b"), (Path((), 10),)),)}, "a path has no hop"),
        ({"cost": 1}, "the cost is 24.0, not 1"),
        ({"bound": 26}, "the bound is above the objective"),
        ({"bound": 3}, "called optimal, but the bound is below the objective"),
    ],
)
def test_a_malformed_or_mispriced_answer_is_caught(change, violation):
    wanted = load_request(request("r", link("a", "b"), a=node(), b=node()))
    embedding = by_hand(MESH, wanted, {"a": "x1", "b": "x2"}, ["x1 x2"])
    assert violation in violations(MESH, wanted, replace(embedding, **change))
