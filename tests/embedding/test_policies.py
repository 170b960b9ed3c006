"""A policy gets the cheapest of its expansions, which the tests here multiply out for themselves."""

import contextlib
import math
import operator
from dataclasses import replace
from itertools import product

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from secvne_ctl import SpecError, embed, load_request, load_substrate
from secvne_ctl.model import Avail, Disjoint, Request, VirtualLink, VirtualNode, violations
from tests.support import strategies
from tests.support.brute_force import cheapest_by_trying_everything, objective
from tests.support.processes import ROOT
from tests.support.specs import substrate

RELATIONS = {"=": operator.eq, ">=": operator.ge}


def expansions(formula, truth=True):
    """Lists of (function, subject, relation, value, truth)."""
    match formula:
        case ("!", inner):
            return expansions(inner, not truth)
        case (("&" | "|") as sign, left, right) if (sign == "&") == truth:
            return [x + y for x, y in product(expansions(left, truth), expansions(right, truth))]
        case ("&" | "|", left, right):
            return expansions(left, truth) + expansions(right, truth)
        case (function, subject, relation, value):
            return [
                [(function, subject if isinstance(subject, str) else tuple(sorted(subject)), relation, value, truth)]
            ]


class Allowed(frozenset):
    """Stands in for the product's Levels: those of 1, 1.2 and 5 that meet every term."""

    least = 0


def requests_of(terms, nodes, links, disjoint):
    def allowed(function, subject, values):
        own = [term[2:] for term in terms if term[:2] == (function, subject)]
        fit = [v for v in values if all(RELATIONS[relation](v, value) == truth for relation, value, truth in own)]
        return fit if own or function != "avail" else [0]

    def levels(function, subject):
        return Allowed(allowed(function, subject, (1, 1.2, 5)))

    amounts = {
        subject: allowed("cpu" if subject in nodes else "bw", subject, (0, 1, 5, 10)) for subject in nodes + links
    }
    for modes in product(*(allowed("avail", name, (0, 1, 2)) for name in nodes)) if all(amounts.values()) else ():
        yield Request(
            "r",
            {
                name: VirtualNode(name, amounts[name][0], levels("sec", name), levels("cloud", name), Avail(mode))
                for name, mode in zip(nodes, modes, strict=True)
            },
            tuple(VirtualLink(ends, amounts[ends][0], levels("sec", ends)) for ends in links),
            disjoint,
            split=False,
        )


@settings(max_examples=40)
@given(st.data(), strategies.substrates(switches=(4, 4)), st.sampled_from(Disjoint), st.sampled_from([2, 2, 3]))
def test_the_result_is_the_cheapest_that_brute_force_finds_in_any_expansion(data, offered, disjoint, size):
    nodes, links = ["a", "b", "c"][:size], [("a", "b"), ("b", "c")][: size - 1]
    formula, offered = data.draw(strategies.formulas(nodes, links)), load_substrate(offered)
    requests = [each for terms in expansions(formula) for each in requests_of(terms, nodes, links, disjoint)]
    distinct = {(*each.nodes.values(), *each.links): each for each in requests}.values()
    assume(len(distinct) <= 16)
    found = math.inf
    with contextlib.suppress(SpecError):
        wanted = load_request({"policy": strategies.policy_text(formula), "disjoint": disjoint, "split": False})
        found = objective(offered, wanted)
    assert found == pytest.approx(min((cheapest_by_trying_everything(offered, r) for r in distinct), default=math.inf))


def test_the_papers_example_says_which_alternative_it_chose():
    wanted = load_request(ROOT / "policies/paper.policy")
    offered = load_substrate(ROOT / "topologies/paper-example.policy")
    embedding = embed(offered, wanted)
    assert embedding.to_dict()["alternative"] == ["cpu(b) = 20 & sec(b) >= 4 & cloud(b) >= 1 & avail(b) = 1"]
    assert set(embedding.nodes["b"].switches) == {"C", "D"}
    assert "the trust of cloud cloud-2 is too low" in str(
        violations(offered, wanted, replace(embedding, alternative=wanted.alternative))
    )
    assert violations(offered, wanted, replace(embedding, alternative=())) == ["the policy has no such alternative"]


def test_both_copies_of_a_node_meet_the_same_alternative():
    offered = substrate({"p-q": {}}, {"one": {}, "two": {"trust": 5}}, p={"sec": 5}, q={"cloud": "two"})
    either = "cpu(a)=1 & (sec(a)>=5 | cloud(a)>=5)"
    assert objective(load_substrate(offered), load_request({"policy": either})) == 5
    assert objective(load_substrate(offered), load_request({"policy": f"{either} & avail(a)=2"})) == math.inf
