"""A race for each guard of the core. It ends well with the guard, and badly without."""

import inspect

import pytest

from secvne_ctl import Rejected
from secvne_ctl.control import guards
from secvne_ctl.control.events import Attach, Delete, FailOver
from secvne_ctl.dataplane import identifiers
from secvne_ctl.model import Side
from tests.support.specs import link, node, pair, request, substrate

LINKS = {"p-q": {"sec": 2}, "p-s": {}, "s-q": {}, "p-r": {"sec": 5}, "r-q": {"sec": 5}}
OFFERED = substrate(LINKS, s={"sec": 2})
PLAIN, SECURE = pair("t", "p", "q"), pair("t", "p", "q", sec=5)
PROTECTED = request("t", link("a", "b"), a=node(1, at="p"), b=node(2, at="q", avail=1))


def solved(core, wanted, is_update=False):
    """The ticket, and the solver's result, which the controller has yet to hear of."""
    return core.submit(wanted, is_update=is_update), core.plan(core.jobs[0])


def repaired(core, *broken):
    core.fail(*broken)
    core.run(0.5)
    return core.plan(core.repairs[0])


def deliver(core, result):
    core.send(result)
    core.settle()


def substrate_is_the_same(core):
    _, result = solved(core, pair("t", "p", "q", sec=2))
    core.reload(substrate(LINKS | {"p-q": {"sec": 1}}))
    deliver(core, result)
    assert core.reaches("t")
    assert ("p", "q") not in core.deployment("t").embedding.resources


def nothing_on_it_has_closed(core):
    _, result = solved(core, PLAIN)
    core.fail(("p", "q"))
    deliver(core, result)
    assert core.reaches("t")


def it_still_fits(core):
    core.admit(PLAIN)
    healing = repaired(core, ("p", "q"))
    _, result = solved(core, pair("other", "p", "s"))
    deliver(core, healing)
    deliver(core, result)
    assert core.use()[1]["p", "s"] <= 10


def outage_is_the_same(core):
    core.admit(PROTECTED)
    for side in Side:
        core.attach("t", "h2", side)
    core.fail(("q", "s"), ("q", "r"))
    result = repaired(core, ("p", "q"))
    core.down.remove(("q", "s"))
    core.fail()
    deliver(core, result)
    assert core.deployment("t").serving == "working"


def deployment_is_the_same(core):
    core.admit(PLAIN)
    healing = repaired(core, ("p", "q"))
    core.update(PLAIN | {"lifetime": 600})
    deliver(core, healing)
    assert core.network("t").expires


def same_side_serves(core):
    core.admit(PROTECTED)
    _, result = solved(core, PROTECTED | {"links": [link("a", "b", 5)]}, is_update=True)
    core.do(FailOver("t"))
    deliver(core, result)
    assert core.deployment("t").serving == "backup"


def same_hosts_are_attached(core):
    core.admit(request("t", a=node(1, at="p")))
    _, result = solved(core, request("t", a=node(1, sec=2)), is_update=True)
    core.do(Attach("t", "h1", Side.WORKING))
    deliver(core, result)
    assert core.deployment("t").embedding.nodes["a"].working == "p"


def it_is_still_damaged(core):
    core.admit(PLAIN)
    healing = repaired(core, ("p", "q"))
    core.restore()
    deliver(core, healing)
    assert core.events("t") == ["admitted", "down", "recovered"]


def no_write_is_in_progress(core):
    core.admit(PROTECTED)
    deletion, failover = core.ask(Delete("t")), core.ask(FailOver("t"))
    core.settle()
    assert (deletion.is_answered, failover.is_answered, list(core.state.networks)) == (True, True, [])


def no_commit_is_about(core):
    core.admit(PLAIN)
    core.slow = {"r"}
    core.update(SECURE)
    core.send(repaired(core, ("p", "q")))
    core.confirm("r")
    core.slow.clear()
    core.run(1)
    assert (core.condition("t"), core.reaches("t")) == (("active", []), True)


def lifetime_is_the_same(core):
    core.admit(PLAIN | {"lifetime": 5})
    core.send(solved(core, PLAIN | {"lifetime": 600}, is_update=True)[1])
    core.tick(6)
    core.settle()
    assert "t" in core.state.networks


def cut_over_is_stored(core):
    core.admit(PLAIN)
    core.send(solved(core, SECURE, is_update=True)[1])
    core.write()
    for _ in range(3):
        while behind := [name for name, sent in core.sent.items() if sent]:
            core.confirm(behind[0])
        core.tick(1)
    core.slow = {"q", "r"}
    core.restart(OFFERED, crash=True)
    assert core.reaches("t")


def assert_label_is_kept(core):
    try:
        core.admit(pair("new", "p", "q", bw=0))
    except Rejected:
        return
    raise AssertionError("its only label has gone to another tenant")


def answer_is_for_the_latest_goal(core):
    core.slow = {"p"}
    core.admit(pair("t", "p", "q", bw=0))
    core.delete("t")
    core.confirm("p")
    assert_label_is_kept(core)


def switch_never_had(core):
    core.admit(pair("t", "p", "q", bw=0))
    core.lose_contact("p")
    core.delete("t")
    assert_label_is_kept(core)


def switches_hold(core):
    core.admit(PLAIN)
    core.slow = {"r"}
    core.update(SECURE)
    assert core.reaches("t")


def next_is_no_worse(core):
    core.admit(PLAIN)
    core.slow = {"r"}
    core.update(SECURE)
    core.slow.clear()
    core.fail(("p", "r"))
    assert core.reaches("t")


def failover_is_later(core):
    core.admit(PROTECTED)
    core.lose_contact("q")
    core.do(FailOver("t"))
    core.regain_contact()
    assert core.deployment("t").serving == "backup"


GUARDS = [
    name for name, each in vars(guards).items() if inspect.isfunction(each) and each.__module__ == guards.__name__
]


@pytest.fixture
def race(start_core, monkeypatch, guard):
    if guard in ("answer_is_for_the_latest_goal", "switch_never_had"):
        monkeypatch.setattr(identifiers, "LABELS", range(1, 2))
    return lambda: globals()[guard](start_core(OFFERED))


@pytest.mark.parametrize("guard", GUARDS)
def test_the_race_ends_well(race):
    race()


@pytest.mark.parametrize("guard", GUARDS)
def test_without_its_guard_it_does_not(race, monkeypatch, guard):
    monkeypatch.setattr(guards, guard, lambda *_: True)
    # Without one of them, a step finds the deployment gone that it was to change.
    with pytest.raises(ValueError if guard == "no_commit_is_about" else AssertionError):
        race()
