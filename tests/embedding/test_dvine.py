import contextlib
import math

import pytest
from hypothesis import given

from secvne_ctl import Rejected, embed, load_request, load_substrate
from secvne_ctl.embedding import solver_named
from secvne_ctl.embedding.dvine import location
from secvne_ctl.model import Restrictions
from tests.support import strategies
from tests.support.brute_force import objective
from tests.support.processes import ROOT
from tests.support.specs import link, node, pair, request, substrate

PAPER = load_substrate(ROOT / "topologies/paper-25.yaml")


def dvine(offered, wanted, **options):
    return embed(load_substrate(offered), load_request(wanted), "dvine", **options)


def test_it_balances_load_where_the_others_look_at_the_price():
    roomy = {"cpu": 100, "sec": 5}
    offered = substrate({"p-q": {}, "q-r": {}, "r-s": {}}, r=roomy, s=roomy)
    assert set(dvine(offered, pair("t")).places.values()) == {"r", "s"}
    assert set(embed(load_substrate(offered), load_request(pair("t"))).places.values()) == {"p", "q"}


def test_it_routes_over_the_emptier_links_and_splits_what_none_can_carry():
    offered = substrate({"p-q": {"bw": 10}, "p-r": {"bw": 100}, "r-q": {"bw": 100}})
    assert [path.switches for path in dvine(offered, pair("t", "p", "q", bw=5)).paths()] == [("p", "r", "q")]
    assert [path.bw for path in dvine(offered, pair("t", "p", "q", bw=105)).paths()] == [100, 5]
    with pytest.raises(Rejected, match="no substrate link has room"):
        dvine(offered, pair("t", "p", "q", bw=105) | {"split": False})


def test_nodes_stay_within_the_radius():
    found = embed(PAPER, load_request(pair("t")), solver_named("dvine", radius=0.3))
    assert all(math.dist(location("t", name), location(at.working)) <= 0.3 for name, at in found.nodes.items())
    with pytest.raises(Rejected, match="radius") as refusal:
        embed(PAPER, load_request(pair("t")), solver_named("dvine", radius=0.001))
    assert not refusal.value.proven


@pytest.mark.parametrize(
    ("wanted", "cause"),
    [
        (request("t", a=node(sec=1.2)), "node a asks for security"),
        (request("t", a=node(trust=5)), "node a asks for security"),
        (request("t", a=node(avail=1)), "node a asks for a backup"),
        (request("t", link("a", "b", sec=5), a=node(), b=node()), "link a-b asks for security"),
        ({"policy": "cpu(a) = 1 & !(cloud(a) = 5)"}, "node a asks for security"),
    ],
)
def test_it_refuses_what_it_cannot_honour(wanted, cause):
    with pytest.raises(Rejected, match=cause) as refusal:
        embed(PAPER, load_request(wanted), "dvine")
    assert not refusal.value.proven


def test_it_takes_the_alternative_that_it_can_honour():
    found = embed(PAPER, load_request({"policy": "cpu(a) = 1 & sec(a) >= 5 | cpu(a) = 2"}), "dvine")
    assert found.alternative == ("cpu(a) = 2 & avail(a) = 0",)


@given(strategies.substrates(switches=(4, 6)), strategies.requests(nodes=(1, 4), demanding=False))
def test_what_it_finds_is_valid_and_never_beats_the_optimum(offered, wanted):
    nodes = {name: each | {"avail": 0} for name, each in wanted["nodes"].items()}
    offered, wanted = load_substrate(offered), load_request(wanted | {"nodes": nodes})
    with contextlib.suppress(Rejected):
        found = embed(offered, wanted, "dvine")
        assert found.objective >= objective(offered, wanted) - 1e-6
        assert embed(offered, wanted, "dvine", restrictions=Restrictions.keeping(found, found.parts, ())) == found
