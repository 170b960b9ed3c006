"""A link counts only at the level that its real tunnel supports."""

import contextlib
import sqlite3

import pytest

from secvne_ctl import Rejected, load_substrate
from secvne_ctl.control import conditions
from secvne_ctl.model import TunnelClass
from secvne_ctl.model.machine_actions import machine_actions
from tests.support.specs import pair, substrate

PQ = ("p", "q")


def line(sec, **more):
    return substrate({"p-q": {"sec": sec, **more}})


def secret(name="t", sec=5):
    return pair(name, "p", "q", bw=1, sec=sec)


@pytest.mark.parametrize(
    ("real", "allowed", "refused", "cause"),
    [
        (TunnelClass.PLAIN, 1.1, 1.2, "link p-q has a plain tunnel"),
        (TunnelClass.MAC, 4.9, 5, "link p-q has a mac tunnel"),
        (None, 1.1, 1.2, "link p-q is unverified and counts as plain"),
    ],
)
def test_admission_goes_by_the_real_tunnel_and_a_refusal_says_so(start_core, real, allowed, refused, cause):
    core = start_core(line(1))
    core.tunnels[PQ] = real
    core.reload(line(5))
    core.admit(secret("fits", allowed))
    with pytest.raises(Rejected, match=cause):
        core.admit(secret(sec=refused))
    core.tunnels.clear()
    core.fail()
    core.admit(secret(sec=refused))
    assert [core.condition(name)[0] for name in ("fits", "t")] == ["active", "active"]


def test_an_external_link_counts_at_the_operators_word(start_core):
    core = start_core(line(5, tunnel="external"))
    core.admit(secret())
    assert (core.condition("t")[0], core.state.protection().real_class(PQ)) == ("active", "external")


def test_a_network_that_was_admitted_before_any_switch_connected_never_gets_rules_for_a_weak_link(start_core):
    core = start_core(line(5))
    core.admit(secret("open", 1))
    core.lose_contact("p", "q")
    core.restart(line(5))
    core.admit(secret())
    core.tunnels[PQ] = TunnelClass.PLAIN
    core.away.clear()
    core.fail(settle=False)
    assert not any(each.ids.labels and not each.omitted for each in core.sent["p"][0].goals["uid1"].deployments)
    core.heal()
    assert (core.reaches("open"), core.reaches("t"), core.condition("t")[0]) == (True, False, "down")


def test_healing_takes_a_network_off_a_tunnel_that_has_weakened_and_not_onto_another(start_core):
    secure = {"sec": 5}
    core = start_core(
        substrate({"p-q": secure, "p-r": secure, "r-q": secure, "p-s": secure | {"weight": 9}, "s-q": secure})
    )
    core.admit(secret())
    core.tunnels = {PQ: TunnelClass.MAC, ("p", "r"): None}
    core.fail()
    core.heal()
    assert core.deployment("t").embedding.links[0].working[0].switches == ("p", "s", "q")


def test_higher_thresholds_affect_the_networks_that_they_would_weaken_also_after_a_restart(start_core):
    core = start_core(line(5))
    core.admit(secret())
    core.admit(secret("modest", 1.2))
    raised = line(5) | {"tunnels": {"encrypted": 10}}
    cause = "link p-q is to have a mac tunnel, which link a-b does not accept"
    assert conditions.misfits_on(core.state, load_substrate(raised)) == {"t": [cause]}
    core.reload(raised)
    core.restart(raised)
    core.heal()
    core.admit(secret("later"))
    assert [core.reaches(name) for name in ("t", "modest", "later")] == [False, True, True]


@pytest.fixture
def upgraded(start_core, tmp_path):
    """With a network from before tunnels were verified, on a link that makes no claim."""
    core = start_core(line(1.2))
    core.admit(secret(sec=1.2))
    core.save()
    with contextlib.closing(sqlite3.connect(next(tmp_path.rglob("secvne.db")))) as database, database:
        database.execute("UPDATE networks SET terms = 'null'")
    core.tunnels[PQ] = None
    core.restart(line(1.2))
    core.run(0.3)
    return core


def test_an_unverified_link_keeps_its_networks_and_gains_nothing_from_an_edit(upgraded):
    core = upgraded
    assert conditions.unverified(core.state, core.network("t"), [PQ]) == [
        "link p-q is unverified, and only taken to be mac"
    ]
    core.restart(line(5))
    assert (core.condition("t")[0], core.reaches("t")) == ("active", True)
    for refused in (lambda: core.admit(secret("new", 1.2)), lambda: core.update(secret(sec=5))):
        with pytest.raises(Rejected, match="unverified"):
            refused()


def test_once_a_link_has_been_verified_no_network_takes_it_on_trust_again(upgraded):
    core = upgraded
    core.tunnels.clear()
    core.fail()
    core.run(0.3)
    assert core.events("t") == ["admitted"]
    core.tunnels[PQ] = None
    core.restart(line(1.2))
    assert not core.reaches("t")


BASE = substrate({"p-q": {}, "q-r": {}})


@pytest.mark.parametrize(
    ("edited", "expected"),
    [
        (substrate({"p-q": {"weight": 2, "sec": 1.1}, "q-r": {"sec": 5, "tunnel": "external"}}), {}),
        (substrate({"p-q": {"sec": 5}, "q-r": {}}), dict.fromkeys("pq", "is plain, and must be encrypted")),
        (substrate({"p-q": {"bw": 5}, "q-r": {}}), dict.fromkeys("pq", "has another bw")),
        (substrate({"p-q": {"ports": [1, 1]}, "q-r": {}}), dict.fromkeys("pq", "has other ports")),
        (substrate({"p-q": {}, "q-s": {}}), {"q": "to r is gone; its link to s is new", "r": "left", "s": "is new"}),
        (substrate({"p-q": {}, "q-r": {}}, p={"vxlan": False}), dict.fromkeys("pq", "settings have changed")),
        (BASE | {"tunnels": {"mac": 1}}, dict.fromkeys("pqr", "is plain, and must be mac")),
        (BASE | {"controllers": ["192.0.2.1"]}, dict.fromkeys("pqr", "the controllers have changed")),
    ],
)
def test_an_edit_names_the_machines_on_which_something_must_be_done(start_core, edited, expected):
    state, new = start_core(BASE).state, load_substrate(edited)
    actions = machine_actions(state.substrate, new, state.tunnels_on(new))
    assert actions.keys() == expected.keys()
    assert all(text in "; ".join(actions[name].reasons) for name, text in expected.items())
