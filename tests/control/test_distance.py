"""Failure detection at any distance: seeded sweeps of the real steps, among the simulated switches of `wan.py`."""

from random import Random

import pytest

from tests.support.wan import PQ, Wan, far_apart

SWEEP = range(40)


def assert_noticed(wan, failed, among=PQ):
    """Call it as the fault strikes. The outage ends when the failover has reached the furthest of the switches."""
    switches = [wan.switches[name] for name in among]
    # Frames that are on their way still arrive, so the outage starts that much later.
    began = wan.now + min(wan.ports[ends].delay.least for ends in wan.ports if set(ends) <= set(among))
    wan.run(1.5)
    assert set(wan.down_at) == set(failed)
    outage = max(wan.down_at.values()) + max(switch.to.most for switch in switches) - began
    assert outage <= 0.2 + 3 * max(switch.round_trip for switch in switches)


@pytest.mark.parametrize("directions", [[PQ, PQ[::-1]], [PQ], [PQ[::-1]]], ids=["both", "there", "back"])
def test_a_silent_cut_is_noticed_within_the_bound_however_far_any_other_switch_is(directions):
    for seed in SWEEP:
        wan = far_apart(seed)
        for ends in (PQ, PQ[::-1]):
            wan.carry(*ends, rate=[0, 100, 20_000][seed % 3])
        wan.start()
        wan.switches["r"].is_heard = bool(seed % 2)
        wan.cut(*directions)
        assert_noticed(wan, [PQ])


def test_so_is_a_cut_that_follows_a_false_alarm_and_so_raises_none_of_its_own():
    for seed in SWEEP:
        wan = far_apart(seed, "p-q")
        wan.start()
        wan.ports[PQ].drops_bfd = True
        wan.run(1 + wan.random.random())
        wan.cut(PQ)
        assert_noticed(wan, [PQ])


@pytest.mark.parametrize("far_end", ["away", "stalled"])
def test_so_is_a_cut_of_a_link_whose_far_end_cannot_be_asked(far_end):
    for seed in SWEEP:
        wan = far_apart(seed)
        wan.start()
        wan.disconnect("q") if far_end == "away" else setattr(wan.switches["q"], "is_heard", False)
        wan.run(seed % 3)
        wan.cut(*[[PQ, PQ[::-1]], [PQ[::-1]]][seed % 2])
        assert_noticed(wan, [PQ])


def test_a_cut_towards_such_an_end_is_noticed_although_frames_keep_coming_from_it():
    wan = far_apart(1)
    wan.carry("q", "p", rate=200)
    wan.start()
    wan.disconnect("q")
    wan.cut(PQ)
    wan.run(4)
    assert set(wan.down_at) == {PQ}


@pytest.mark.parametrize("dead", ["q", "qrs"], ids=["switch", "cloud"])
def test_the_dead_are_noticed_within_the_bound_although_their_connections_stay_open(dead):
    for seed in SWEEP:
        wan = far_apart(seed, "p-q", "q-s", "r-s", "r-t", "p-t")
        wan.start()
        for name in dead:
            wan.kill(name)
        links = [key for key in wan.substrate.links if set(key) & set(dead)]
        assert_noticed(wan, [*dead, *links], among=wan.switches)


def test_a_far_switch_is_not_dead_because_its_only_link_is_cut():
    for seed in SWEEP:
        wan = far_apart(seed, "p-q")
        wan.start(seconds=[0.3, 3][seed % 2])
        wan.cut(PQ, PQ[::-1])
        wan.run(3)
        assert set(wan.down_at) == {PQ}


def lose_bfd(wan):
    wan.ports[PQ].drops_bfd = wan.ports[PQ[::-1]].drops_bfd = True


def flood(wan):
    wan.ports[PQ].drops_bfd, wan.ports[PQ].loses = True, 0.5
    wan.carry(*PQ, rate=10_000)


def hold_up_both(wan):
    for switch in wan.switches.values():
        switch.held_until = wan.now + 0.4


def hold_up_one(wan):
    """For long enough that BFD gives up, and no longer."""
    wan.switches["q"].held_until = wan.now + 0.095


@pytest.mark.parametrize("cause", [lose_bfd, flood, hold_up_both, hold_up_one])
def test_a_false_alarm_takes_nothing_down_however_long_the_link_is(cause):
    for seed in SWEEP:
        wan = far_apart(seed, "p-q", is_triangle=False)
        wan.start(seconds=[0.2, 3, 3][seed % 3])
        cause(wan)
        wan.run(1.5)
        assert (wan.alarms > 0, wan.down_at) == (True, {}), seed


@pytest.mark.parametrize("pause", [0.25, 0.6])
def test_nor_does_one_during_which_a_control_channel_loses_packets_again_and_again(pause):
    for seed in SWEEP[:12]:
        wan = far_apart(seed, "p-q")
        wan.start()
        flood(wan)
        for _ in range(4):
            wan.run(1)
            wan.switches["q"].to.last = wan.now + pause
        wan.run(1)
        assert wan.down_at == {}, seed


def test_nor_does_one_on_an_idle_link_whose_switch_raises_it_and_then_is_slow_to_answer():
    wan = Wan(Random(0), "p-q")
    wan.start()
    hold_up_both(wan)
    wan.switches["q"].to.last = wan.now + 1
    wan.run(3)
    assert (wan.alarms, wan.down_at) == (2, {})


@pytest.mark.parametrize(("before", "after"), [(0.001, 0.15), (0.15, 0.001)])
def test_the_waits_follow_a_channel_that_changes_its_length(before, after):
    wan = Wan(Random(0), "p-q")
    far = wan.switches["q"]
    far.to.least = far.back.least = before
    wan.start()
    far.to.least = far.back.least = after
    wan.run(7)
    wan.cut(PQ)
    assert_noticed(wan, [PQ])


def test_and_a_link_that_grows_longer():
    wan = Wan(Random(0), "p-q")
    wan.start()
    for _ in range(6):
        for port in wan.ports.values():
            port.delay.least += 0.025
        wan.run(0.2)
    wan.run(6)
    lose_bfd(wan)
    wan.run(2)
    assert (wan.alarms > 0, wan.down_at) == (True, {})
