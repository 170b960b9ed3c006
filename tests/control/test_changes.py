"""An update that waits for a switch. Its earlier rules carry the traffic, and count for all that any rules do."""

import pytest

from secvne_ctl import Rejected
from secvne_ctl.control.events import FailOver
from tests.support.specs import link, node, pair, request, substrate

OFFERED = substrate({ends: {} for ends in ("p-q", "p-s", "s-q", "p-r", "r-q")} | {"p-r": {"sec": 5}, "r-q": {"sec": 5}})
BEFORE, AFTER = pair("t", "p", "q"), pair("t", "p", "q", sec=5)


def way(deployment):
    return " ".join(deployment.embedding.links[0].working[0].switches)


@pytest.fixture(params=["away", "refusing", "slow"])
def waiting(start_core, request):
    core = start_core(OFFERED)
    core.admit(BEFORE)
    core.lose_contact("r") if request.param == "away" else getattr(core, request.param).add("r")
    core.update(AFTER)
    assert (way(core.network("t").current), way(core.network("t").next)) == ("p q", "p r q")
    return core


def let_through(core):
    core.slow.clear()
    core.refusing.clear()
    core.lose_contact("r")
    core.regain_contact()
    core.run(1)


def test_both_are_booked_until_the_hosts_have_changed_over(waiting):
    assert {"-".join(key) for key, used in waiting.use()[1].items() if used} == {"p-q", "p-r", "q-r"}
    with pytest.raises(Rejected):
        waiting.admit(pair("other", "p", "q", bw=20))
    let_through(waiting)
    assert (waiting.condition("t"), waiting.reaches("t")) == (("active", []), True)
    assert waiting.admit(pair("other", "p", "q", bw=20))


@pytest.mark.parametrize("event", ["reload", "edit", "restart"])
def test_the_traffic_outlives_a_reload_and_a_restart(waiting, event):
    before = waiting.use()
    edited = OFFERED | {"nodes": OFFERED["nodes"] | {"p": {"cloud": "one", "cpu": 99}}}
    waiting.restart(OFFERED, crash=True) if event == "restart" else waiting.reload(
        edited if event == "edit" else OFFERED
    )
    waiting.run(2)
    assert (waiting.reaches("t"), waiting.use(), waiting.network("t").phase) == (True, before, "preparing")
    assert waiting.condition("t")[1][-1] == "its earlier rules still carry the traffic"
    let_through(waiting)
    assert (way(waiting.network("t").current), waiting.reaches("t")) == ("p r q", True)


def test_a_cut_on_the_earlier_path_shows_and_is_healed(waiting):
    waiting.fail(("p", "q"))
    assert (waiting.condition("t")[0], waiting.reaches("t")) == ("down", False)
    waiting.heal()
    assert (way(waiting.network("t").current), waiting.condition("t")[0], waiting.reaches("t")) == (
        "p s q",
        "pending",
        True,
    )
    let_through(waiting)
    assert (way(waiting.network("t").current), waiting.condition("t")) == ("p r q", ("active", []))


def test_a_later_update_takes_the_place_of_one_that_waits(waiting):
    waiting.update(pair("t", "p", "s"))
    waiting.run(1)
    assert (way(waiting.network("t").current), waiting.network("t").phase) == ("p s", "stable")
    assert (waiting.reaches("t"), sum(waiting.use()[1].values())) == (True, 10)


def test_it_needs_no_timer_while_it_waits(waiting):
    waiting.run(10)
    assert waiting.timers == {}


def test_the_earlier_rules_fail_over_by_themselves(start_core):
    core = start_core(OFFERED)
    a, b = node(1, at="p"), node(2, at="q", avail=1)
    spare = core.admit(request("t", link("a", "b"), a=a, b=b)).embedding.nodes["b"].backup
    [other] = {"r", "s"} - {spare}
    core.lose_contact(other)
    core.update(request("t", link("a", "b"), a=a, b=b, c=node(at=other)))
    core.fail(("p", "q"))
    assert ([each.serving for each in core.network("t").watched], core.reaches("t")) == (["backup"] * 2, True)
    core.restore()
    core.do(FailOver("t"))
    assert ([each.serving for each in core.network("t").watched], core.reaches("t")) == (["working"] * 2, True)
    assert core.network("t").phase == "preparing"


@pytest.mark.parametrize("steps", range(12))
def test_no_frame_is_lost_at_any_step_of_an_update_or_of_a_crash_in_it(start_core, steps):
    core = start_core(OFFERED)
    core.admit(BEFORE)
    core.slow = set("pqrs")

    def step():
        core.settle()
        behind = [name for name, sent in sorted(core.sent.items()) if sent]
        core.confirm(behind[0]) if behind else core.tick(0.3)
        assert core.reaches("t")

    core.submit(AFTER, is_update=True)
    core.settle()
    for _ in range(steps):
        step()
    core.restart(OFFERED, crash=True)
    for _ in range(20):
        step()
    assert [way(each) for each in core.network("t").deployments] == ["p r q"]
    assert not core.state.retired


def test_the_earlier_rules_are_healed_although_another_of_their_links_has_shrunk(start_core):
    def offered(bw):
        return substrate({"p-q": {}, "p-s": {}, "s-q": {}, "q-t": {"bw": bw}, "t-r": {}})

    core = start_core(offered(10))
    nodes = {"a": node(1, at="p"), "b": node(2, at="q"), "c": node(at="t")}
    core.admit(request("t", link("a", "b"), link("b", "c"), **nodes))
    core.lose_contact("r")
    core.update(request("t", link("a", "b"), link("b", "c"), **nodes, d=node(at="r")))
    core.reload(offered(4))
    core.fail(("p", "q"))
    core.heal()
    assert core.reaches("t")


def test_a_restart_does_not_book_again_what_a_change_has_given_to_another(start_core):
    core = start_core(OFFERED)
    core.admit(BEFORE)
    core.update(AFTER)
    core.admit(pair("other", "p", "q", bw=20))
    assert core.network("t").outgoing
    core.restart(OFFERED, crash=True, settle=False)
    assert max(core.use()[1].values()) == 10
