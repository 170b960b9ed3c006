"""A link gets a new path at once, and keeps off switches that take no rules and links that lose frames."""

from contextlib import closing
from dataclasses import replace

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from secvne_ctl import Rejected, embed, load_substrate
from secvne_ctl.control import failures, steps
from secvne_ctl.control.events import Event, Stalled
from secvne_ctl.control.health import GRACE_SECONDS, STALL_SECONDS, HealthTracker
from secvne_ctl.control.missing_rules import SHUN_SECONDS
from secvne_ctl.model import Restrictions, Side, violations
from tests.support import strategies
from tests.support.core import Core
from tests.support.specs import link, node, pair, request, substrate

# From p to q: directly, over r, and dearest over s.
WAYS = {"p-q": {}, "p-r": {}, "r-q": {}, "p-s": {"weight": 2}, "s-q": {}}
PROTECTED = request("t", link("a", "b"), a=node(1, at="p"), b=node(2, at="q", avail=1))


def ways(core, index=0):
    return [" ".join(path.switches) for path in core.network("t").current.embedding.links[index].working]


def started(start_core, wanted=None, links=WAYS):
    core = start_core(substrate(links))
    core.admit(wanted or pair("t", "p", "q"))
    core.solved.clear()
    return core


def test_traffic_is_back_with_no_pause_no_solver_and_no_wait_for_other_healing(start_core):
    core = started(start_core, links=WAYS | {"u-v": {}})
    core.admit(pair("hopeless", "u", "v"))
    core.fail(("u", "v"))
    core.send(core.plan(core.repairs[0]))
    core.run(0.5)
    [solving] = core.repairs
    core.fail(("p", "q"))
    core.send(core.plan(core.repairs[1]))
    core.settle()
    assert (core.reaches("t"), core.repairs, core.deployment("t").embedding.status) == (True, [solving], "optimal")
    assert core.events("t") == ["admitted", "down", "healed"]


def test_the_first_paths_give_way_to_cheaper_ones_without_a_break(start_core):
    # The wider link is rerouted first, and takes the room on q-r that would have saved the other more.
    links = {"p-q": {}, "q-u": {}, "q-r": {}, "r-p": {}, "r-u": {}, "p-s": {"weight": 2}, "s-q": {}}
    links |= {"u-v": {"weight": 50}, "v-q": {"weight": 50}, "s-v": {"weight": 999}}
    nodes = {"a": node(1, at="p"), "b": node(2, at="q"), "c": node(3, at="u")}
    core = started(start_core, request("t", link("a", "b", 9), link("b", "c", 8), split=False, **nodes), links)
    core.fail(("p", "q"), ("q", "u"))
    core.settle(healing=True)
    first = core.deployment("t").embedding
    assert (ways(core, 0), ways(core, 1), first.status, core.solved) == (["p r q"], ["q v u"], "feasible", [])

    core.slow.add("s")
    core.run(0.5, healing=True)
    assert (core.network("t").phase, core.reaches("t", "h1", "h3")) == ("preparing", True)
    core.slow.clear()
    core.heal()
    assert (ways(core, 0), ways(core, 1), len(core.solved)) == (["p s q"], ["q r u"], 1)
    assert first.bound <= core.deployment("t").embedding.objective < first.objective
    assert (core.events("t"), core.condition("t")) == (["admitted", "down", "healed", "healed"], ("active", []))


def test_a_link_is_split_if_no_one_path_has_room(start_core):
    core = started(start_core, links=WAYS | {"p-r": {"bw": 6}, "s-q": {"bw": 6}})
    core.fail(("p", "q"))
    core.settle(healing=True)
    assert (ways(core), core.use()[1]["p", "s"], core.solved) == (["p r q", "p s q"], 4, [])


def test_a_link_that_is_back_but_held_down_is_better_than_no_path(start_core):
    core = started(start_core, links={"p-q": {}, "p-r": {}, "r-q": {}})
    core.fail(("p", "r"))
    core.down.clear()
    core.fail(("p", "q"))
    core.settle(healing=True)
    assert (ways(core), core.reaches("t")) == (["p r q"], True)


@settings(max_examples=60)
@given(st.data(), strategies.substrates(switches=(5, 7)), strategies.requests())
def test_new_paths_meet_every_demand_and_what_is_called_optimal_is(tmp_path_factory, data, offered, wanted):
    with closing(Core(offered, tmp_path_factory.mktemp("state"))) as core:
        try:
            old = core.admit(wanted | {"name": "t"}).embedding
        except Rejected:
            return
        for port in core.deployment("t").ports:
            core.attach("t", port.host.name, "working")
        hops = sorted(key for route in old.links for key in route.hops(Side.WORKING))
        core.fail(*data.draw(st.sets(st.sampled_from(hops), min_size=1, max_size=2) if hops else st.just(())))
        core.settle(healing=True)
        new, whole = core.deployment("t"), load_substrate(offered)
        if new.embedding is old:
            return
        wrong = violations(whole, new.request, new.embedding)
        assert [each for each in wrong if not any(word in each for word in ("backup share", "detour", "carries"))] == []
        assert all(core.state.ledger.used(key) <= each.bw + 1e-6 for key, each in whole.links.items())
        assert all(core.down.isdisjoint(new.in_use.parts[part]) for part in new.in_use.parts_on(new.serving))
        if new.embedding.status == "optimal":
            stayed = {part for part in old.parts if old.routes.get(part) == new.embedding.routes.get(part)}
            best = embed(whole, new.request, restrictions=Restrictions.keeping(old, stayed, core.down))
            assert (wrong, new.embedding.objective) == ([], pytest.approx(best.objective))


# Switches that do not take their rules


def test_healing_gets_round_a_switch_that_refuses_and_only_then_says_so(start_core):
    core = started(start_core)
    core.refusing.add("r")
    core.slow.add("s")
    core.fail(("p", "q"))
    core.settle(healing=True)
    assert (core.events("t"), core.condition("t")[0]) == (["admitted", "down"], "pending")
    core.restart(substrate(WAYS))
    assert core.events("t") == ["admitted", "down"]
    core.slow.clear()
    core.settle()
    assert (core.reaches("t"), core.condition("t")) == (True, ("active", []))
    assert str(core.network("t").history[-1]) == "healed: link a-b (working) now runs over p > s > q"


def test_two_switches_that_refuse_are_not_tried_in_turn_but_again_later(start_core):
    core = started(start_core)
    core.refusing.update("rs")
    core.fail(("p", "q"))
    core.heal()
    state, problems = core.condition("t")
    assert (state, problems[0], core.events("t")) == (
        "down",
        "switch s refused a rule",
        ["admitted", "down", "not healed"],
    )
    core.refusing.remove("r")
    core.reconcile("r")
    core.run(SHUN_SECONDS + 11, healing=True)
    assert (ways(core), core.condition("t")) == (["p r q"], ("active", []))


@pytest.mark.parametrize("how", ["stalls", "hangs up"])
def test_healing_gets_round_a_switch_that_has_just_gone_out_of_reach(start_core, how):
    core = started(start_core)
    core.slow.add("r")
    core.fail(("p", "q"))
    core.settle(healing=True)
    assert (ways(core), core.events("t")) == (["p r q"], ["admitted", "down"])
    core.send(Stalled("r")) if how == "stalls" else core.lose_contact("r")
    core.run(STALL_SECONDS + 0.2, healing=True)
    assert (ways(core), core.reaches("t"), core.events("t")[2:]) == (["p s q"], True, ["healed"])


def test_a_repair_that_a_switch_never_confirms_is_not_forgotten_in_a_restart(start_core):
    core = started(start_core)
    core.slow.add("r")
    core.fail(("p", "q"))
    core.settle(healing=True)
    core.away.add("r")
    core.restart(substrate(WAYS))
    core.run(GRACE_SECONDS - 1, healing=True)
    assert "healed" not in core.events("t")
    core.run(1.5, healing=True)
    assert (ways(core), core.events("t")[-1]) == (["p s q"], "healed")


def test_a_switch_that_is_out_of_reach_has_not_failed_for_the_rules_that_it_holds(start_core):
    core = started(start_core)
    core.lose_contact("q")
    core.run(STALL_SECONDS + 1, healing=True)
    assert (core.condition("t"), core.events("t")) == (("active", []), ["admitted"])


def test_a_serving_switch_that_has_lost_its_rules_and_takes_none_causes_a_failover(start_core):
    core = started(start_core, PROTECTED)
    core.held["q"].clear()
    core.refusing.add("q")
    core.reconcile("q")
    assert (core.deployment("t").serving, core.reaches("t"), core.condition("t")[0]) == ("backup", True, "degraded")
    core.refusing.clear()
    core.reconcile("q")
    assert core.condition("t") == ("active", [])


def test_a_side_whose_switch_cannot_be_told_to_serve_is_passed_over(start_core):
    core = started(start_core, PROTECTED)
    core.lose_contact(core.deployment("t").embedding.nodes["b"].backup)
    core.run(STALL_SECONDS + 0.2)
    core.fail(("p", "q"))
    core.heal()
    assert (core.reaches("t"), "failed over" in core.events("t")) == (True, False)


def test_a_switch_that_refuses_more_rules_keeps_the_traffic_of_those_that_it_has(start_core):
    core = started(start_core, PROTECTED)
    core.refusing.add("p")
    core.fail(core.deployment("t").embedding.nodes["b"].backup)
    core.heal()
    assert (core.deployment("t").serving, core.reaches("t"), core.condition("t")[0]) == ("working", True, "degraded")
    assert "healed" not in core.events("t")


def test_a_new_network_gets_round_a_switch_that_refuses_it(start_core):
    core = start_core(substrate({key: fields for key, fields in WAYS.items() if key != "p-q"}))
    core.refusing.add("r")
    core.admit(pair("t", "p", "q"))
    assert core.condition("t") == ("pending", ["switch r refused a rule"])
    core.heal()
    assert (ways(core), core.condition("t"), core.events("t")) == (["p s q"], ("active", []), ["admitted", "healed"])


def test_a_link_takes_its_detour_round_a_switch_that_has_lost_its_rules(start_core):
    core = started(start_core, pair("t", "p", "q", detour=True), {"p-r": {}, "r-q": {}, "p-s": {}, "s-q": {}})
    inner = ways(core)[0].split()[1]
    core.held[inner].clear()
    core.refusing.add(inner)
    core.reconcile(inner)
    assert (core.reaches("t"), core.events("t")) == (True, ["admitted", "detoured"])


# Links that lose frames


@pytest.fixture
def lose(monkeypatch):
    """Sets the verdict on loss, which tests of its own cover."""
    lossy, verdict = {}, HealthTracker.verdict
    monkeypatch.setattr(HealthTracker, "verdict", lambda *given: replace(verdict(*given), lossy=dict(lossy)))
    monkeypatch.setitem(steps._AT_ONCE, Event, lambda state, _: failures.rewire(state))

    def lose(core, *links):
        lossy.clear()
        lossy.update(dict.fromkeys(links, 0.2))
        core.send(Event())
        core.settle()

    return lose


def test_traffic_leaves_a_lossy_link_without_a_break_and_nothing_new_goes_there(start_core, lose):
    core = started(start_core)
    lose(core, ("p", "q"))
    assert core.condition("t") == ("degraded", ["link p-q loses 20% of its frames"])
    core.slow.add("r")
    core.run(0.5, healing=True)
    assert (core.network("t").phase, core.reaches("t")) == ("preparing", True)
    core.slow.clear()
    core.heal()
    assert (ways(core), core.condition("t")) == (["p r q"], ("active", []))
    assert ("p", "q") not in core.admit(pair("new", "p", "q")).embedding.resources


def test_a_lossy_link_is_better_than_none(start_core, lose):
    core = started(start_core, links={"p-q": {}, "p-r": {}, "r-q": {}})
    lose(core, ("p", "r"))
    core.fail(("p", "q"))
    core.heal()
    assert (core.reaches("t"), core.condition("t")[0]) == (True, "degraded")


@pytest.mark.parametrize(
    ("detour", "is_attached", "event"),
    [(True, True, "detoured"), (False, False, "failed over"), (False, True, "healed")],
)
def test_a_lossy_link_is_left_by_the_least_disruptive_way_and_only_once(start_core, lose, detour, is_attached, event):
    links = {ends: {"bw": 30} for ends in ("p-q", "p-r", "r-q")}
    core = started(start_core, PROTECTED | {"links": [link("a", "b", detour=detour)]}, links)
    for side in Side:
        (core.attach if is_attached else core.plug)("t", "h2", side)
    lose(core, ("p", "q"))
    core.run(15, healing=True)
    moves = [each for each in core.events("t") if each in ("detoured", "failed over", "healed")]
    current = core.network("t").current
    assert moves == [event]
    assert not any(("p", "q") in current.in_use.parts[part] for part in current.in_use.parts_on(current.serving))
