import pickle
import re
from itertools import combinations

import pytest
from hypothesis import assume, given, settings

from secvne_ctl import Rejected, embed, load_request, load_substrate
from secvne_ctl.embedding import explanation
from tests.support import strategies
from tests.support.specs import link, node, pair, request, substrate

LINE = substrate({"p-q": {"sec": 5}, "q-r": {"sec": 2}, "r-s": {}}, p={"sec": 5, "cpu": 30})


def refusal(offered, wanted, **options):
    try:
        embed(load_substrate(offered), load_request(wanted), **options)
    except Rejected as rejected:
        return rejected
    return None


@pytest.mark.parametrize(
    ("wanted", "advice"),
    [
        (request("r", b=node(cpu=40, sec=5)), "node b: no switch with sec >= 5 has 40 CPU left (the most is 30)"),
        (
            {"policy": "cpu(a)=1 & (sec(a)=2 | cloud(a)>=2)"},
            "no alternative fits: node a: no switch has sec = 2; node a: no switch has trust >= 2",
        ),
        (pair("r", "p", "q", bw=25), "it would fit with bw 10 instead of bw 25 of link a-b"),
        (request("r", a=node(cpu=20), b=node(cpu=30)), "it would fit with cpu 10 instead of cpu 20 of node a"),
        (request("r", a=node(sec=5), b=node(sec=5)), "it would fit without sec >= 5 of node a"),
        (request("r", a=node(avail=2)), "it would fit without avail 2 of node a"),
        (
            request("r", a=node(avail=2), b=node(avail=2)),
            "it would fit without these 2: avail 2 of node a; avail 2 of node b",
        ),
        (request("r", **{name: node() for name in "abcde"}), "each of the 5 nodes needs a switch of its own"),
    ],
)
def test_a_refusal_says_what_to_change(wanted, advice):
    assert advice in refusal(LINE, wanted).reason


def test_switches_that_nothing_joins_are_blamed():
    offered = substrate({"p-q": {}}, r={})
    assert (
        "too few switches"
        in refusal(offered, request("r", link("a", "b"), link("b", "c"), a=node(), b=node(), c=node())).reason
    )


def test_nobody_pays_for_an_explanation_until_someone_reads_it(monkeypatch):
    solved = []
    monkeypatch.setattr(
        explanation, "_relax", lambda *given, relax=explanation._relax: solved.append(1) or relax(*given)
    )
    rejected = refusal(LINE, pair("r", "p", "q", bw=25))
    assert (rejected.proven, solved) == (True, [])
    assert "it would fit" in pickle.loads(pickle.dumps(rejected)).reason
    assert solved


def test_with_no_time_left_the_plain_reason_stands(monkeypatch):
    monkeypatch.setattr(explanation, "MAX_SECONDS", 0)
    rejected = refusal(LINE, pair("r", "p", "q", bw=25))
    assert (rejected.reason, rejected.proven) == (rejected.brief, True)


def without(wanted, demands):
    relaxed = wanted | {
        "nodes": {k: dict(v) for k, v in wanted["nodes"].items()},
        "links": list(map(dict, wanted["links"])),
    }
    for subject, key in demands:
        part = relaxed if subject is None else relaxed["links" if isinstance(subject, int) else "nodes"][subject]
        part.pop(key)
        if key in ("cpu", "bw", "disjoint"):
            part[key] = "link" if key == "disjoint" else 0
    return relaxed


@settings(max_examples=25)
@given(strategies.substrates(switches=(4, 4), bandwidths=(4, 7)), strategies.requests(nodes=(2, 3)))
def test_no_smaller_set_of_demands_would_do(offered, wanted):
    rejected = refusal(offered, wanted)
    assume(rejected and "it would fit" in rejected.reason)
    size = int(found[1]) if (found := re.search(r"these (\d+)", rejected.reason)) else 1
    parts = {**wanted["nodes"], **dict(enumerate(wanted["links"]))}
    demands = [
        (subject, key)
        for subject, part in parts.items()
        for key in part
        if part[key] and key not in ("hosts", "between")
    ]
    demands += [(None, "split"), (None, "disjoint")]

    def some_fit(count):
        return any(not refusal(offered, without(wanted, some)) for some in combinations(demands, count))

    assert (some_fit(size - 1), some_fit(size)) == (False, True)
