import pytest

from secvne_ctl import Rejected
from secvne_ctl.access import Caller, OverQuota, Quota
from secvne_ctl.api.documents import network_heading, substrate_document
from secvne_ctl.control.errors import NoBackup
from secvne_ctl.control.events import FailOver
from secvne_ctl.control.network import MAX_HISTORY
from secvne_ctl.dataplane import identifiers
from secvne_ctl.store import StoreError
from tests.support.specs import link, node, pair, port_ranges, request, substrate

TRIANGLE = substrate({"p-q": {}, "q-r": {}, "p-r": {}})
PROTECTED = request("t", link("a", "b"), a=node(1, at="p"), b=node(2, at="q", avail=1))


@pytest.mark.parametrize("restart", [False, True])
def test_a_label_is_not_reused_while_a_switch_may_still_forward_by_it(start_core, monkeypatch, restart):
    monkeypatch.setattr(identifiers, "LABELS", range(1, 2))
    core = start_core(offered := substrate({"p-q": {}}))
    core.admit(pair("old"))
    core.lose_contact("p")
    core.delete("old")
    if restart:
        core.restart(offered)
    with pytest.raises(Rejected, match="labels of substrate link p-q are in use"):
        core.admit(pair("new"))
    assert core.use() == ({"p": 0, "q": 0}, {("p", "q"): 0})

    core.regain_contact()
    core.admit(pair("new"))
    core.restart(offered)
    assert core.events("new") == ["admitted"]


def test_a_failover_needs_neither_the_store_nor_a_solver_and_never_moves_back(start_core):
    core = start_core(TRIANGLE)
    core.admit(PROTECTED)
    core.fail(("p", "q"), settle=False)
    assert (core.writes, core.jobs, core.repairs) == ([], [], [])
    core.settle()
    assert core.reaches("t")
    assert core.condition("t") == ("degraded", ["link p-q is down (no carrier)"])
    with pytest.raises(NoBackup, match='the working side of "t" cannot serve: link p-q is down'):
        core.do(FailOver("t"))

    core.restore()
    core.restart(TRIANGLE)
    assert (core.deployment("t").serving, core.condition("t")) == ("backup", ("active", []))
    assert core.events("t") == ["admitted", "failed over", "recovered"]


def test_with_both_sides_lost_the_first_to_carry_frames_again_serves(start_core):
    core = start_core(TRIANGLE)
    core.admit(PROTECTED)
    core.fail(("p", "r"))
    core.fail(("p", "q"))
    assert (core.deployment("t").serving, core.condition("t")[0]) == ("working", "down")
    core.down.remove(("p", "r"))
    core.fail()
    assert core.state.outage.recovering == {("p", "r")}
    assert core.deployment("t").serving == "backup"


def test_nothing_new_is_embedded_on_what_is_down(start_core):
    core = start_core(TRIANGLE)
    core.fail(("p", "q"))
    assert next(core.admit(pair("t", "p", "q")).embedding.paths()).switches == ("p", "r", "q")
    core.fail("r")
    with pytest.raises(Rejected, match="node a: pinned to r, which is down"):
        core.admit(pair("u", "r"))


def test_a_long_history_keeps_its_start_and_its_end(start_core):
    core = start_core(TRIANGLE)
    core.admit(PROTECTED)
    for _ in range(MAX_HISTORY):
        core.fail(("p", "r"))
        core.restore()
    events = core.events("t")
    assert (len(events), events[0], events[-2:]) == (MAX_HISTORY, "admitted", ["degraded", "recovered"])


def test_a_failover_that_comes_while_an_update_is_being_stored_stands(start_core):
    core = start_core(TRIANGLE)
    core.admit(PROTECTED)
    ticket = core.submit(PROTECTED | {"lifetime": 600}, is_update=True)
    core.send(core.plan(core.jobs[0]))
    core.fail(("p", "q"), settle=False)
    core.finish(ticket)
    core.restart(TRIANGLE)
    assert (core.events("t")[:3], core.reaches("t")) == (["admitted", "failed over", "updated"], True)


@pytest.mark.parametrize("gets_through", [False, True])
def test_a_change_that_could_not_be_stored_leaves_no_trace(start_core, monkeypatch, gets_through):
    monkeypatch.setattr(identifiers, "LABELS", range(1, 2))
    core = start_core(offered := substrate({"p-q": {}}))
    ticket = core.submit(pair("lost"))
    core.send(core.plan(core.jobs[0]))
    core.write(fails=True, gets_through=gets_through)
    with pytest.raises(StoreError):
        ticket.result()
    core.admit(pair("kept"))
    core.restart(offered, crash=True)
    assert list(core.state.networks) == ["kept"]


def test_a_step_leaves_the_state_that_readers_hold_as_it_was(start_core):
    core = start_core(TRIANGLE)
    core.admit(PROTECTED)
    held = core.state

    def seen():
        return substrate_document(held), network_heading(held, held.network("t"))

    before = seen()
    core.fail(("p", "q"))
    core.admit(request("other", a=node()))
    core.delete("t")
    assert seen() == before


def test_a_reload_gives_new_goals_only_to_the_switches_whose_rules_change(start_core):
    core = start_core(substrate({"p-q": {"ports": [1, 1]}, "q-r": {"ports": [2, 2]}}))
    core.admit(pair("t", "p", "q"))
    core.admit(pair("u", "q", "r"))
    before = core.state.sequence
    core.reload(substrate({"p-q": {"ports": [7, 1]}, "q-r": {"ports": [2, 2], "bw": 99}}, q={"cpu": 50}))
    goals = ((name, goal) for name, switch in core.state.switches.items() for goal in switch.goals.values())
    assert [(name, goal.name, goal.links) for name, goal in goals if goal.sequence > before] == [("p", "t", {"q": 7})]


@pytest.mark.parametrize("dry_run", [False, True])
def test_a_networks_rules_are_counted_against_the_limit_and_the_quota(start_core, dry_run):
    core = start_core(substrate({f"s{n}-s{n + 1}": {} for n in range(19)}))
    wide = request("wide", **{f"v{n}": node(n) for n in range(1, 21)})
    with pytest.raises(Rejected, match=r"it takes up to 1,\d{3},\d{3} rules, and a network may have 1,000,000"):
        core.finish(core.submit(wide | {"acl": port_ranges(1000)}, dry_run=dry_run))

    first = core.admit(pair("first", bw=1), tenant := Caller("acme", admin=False, quota=Quota(rules=100)))
    with pytest.raises(OverQuota, match=f"your quota is 100 rules; you use {first.rule_count}, and ask for"):
        core.finish(core.submit(pair("second", bw=1), tenant, dry_run=dry_run))
