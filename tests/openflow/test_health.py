import pytest

from secvne_ctl import load_substrate
from secvne_ctl.openflow.health import FLAP_SECONDS, GRACE_SECONDS, MAX_HOLD_SECONDS, Judge
from secvne_ctl.openflow.ports import Signal
from tests.support.specs import substrate

RING = load_substrate(substrate({"p-q": {}, "q-r": {}, "r-s": {}, "p-s": {}}))
PQ, QR, RS, PS = RING.links
ALL_LIVE = dict.fromkeys(RING.links, Signal.LIVE)


@pytest.fixture
def judge():
    judge = Judge(RING)
    for switch in RING.nodes:
        judge.connect(switch, ALL_LIVE)
    assert not judge.verdict(0).down
    return judge


def test_a_lost_carrier_counts_at_once_and_lost_bfd_only_when_confirmed(judge):
    judge.report("p", PQ, Signal.NO_CARRIER)
    judge.report("r", RS, Signal.SILENT)
    assert (judge.verdict(1).down, judge.suspects) == ({PQ: "link p-q is down (no carrier)"}, {RS})
    judge.cut([RS, QR], 1)
    assert set(judge.verdict(1).down) == {PQ, RS}


def test_a_switch_that_its_neighbours_still_see_has_not_failed(judge):
    judge.disconnect("q")
    judge.report("p", PQ, Signal.NO_CARRIER)
    outage = judge.verdict(1)
    assert (set(outage.down), outage.away) == ({PQ}, {"q"})


def test_a_switch_that_answers_has_not_failed_though_its_links_have(judge):
    judge.report("p", PQ, Signal.NO_CARRIER)
    judge.report("r", QR, Signal.NO_CARRIER)
    assert set(judge.verdict(1).down) == {PQ, QR}


def test_switches_that_do_not_answer_are_dead_once_every_link_to_them_is(judge):
    judge.mute = frozenset("q")
    judge.disconnect("r")
    judge.report("p", PQ, Signal.NO_CARRIER)
    assert set(judge.verdict(1).down) == {PQ}
    judge.report("s", RS, Signal.NO_CARRIER)
    assert set(judge.verdict(1).down) == {"q", "r", PQ, QR, RS}


def test_a_dead_switch_stays_dead_until_it_has_the_right_rules(judge):
    judge.disconnect("q")
    for signal in (Signal.NO_CARRIER, Signal.LIVE):
        judge.report("p", PQ, signal)
        judge.report("r", QR, signal)
        assert set(judge.verdict(1).down) == {"q", PQ, QR}
    judge.connect("q", ALL_LIVE)
    assert "q" in judge.verdict(50).down
    judge.revive("q")
    assert judge.verdict(50).recovering == {PQ, QR}
    assert not judge.verdict(judge.review_at).down


def test_a_flapping_link_is_held_down_longer_each_time_and_forgiven_in_the_end(judge):
    def hold(now):
        for signal in (Signal.NO_CARRIER, Signal.LIVE):
            judge.report("p", PQ, signal)
            assert PQ in judge.verdict(now).down
        return judge.review_at - now

    assert [hold(100 + tenth / 8) for tenth in range(7)] == [1, 2, 4, 8, *[MAX_HOLD_SECONDS] * 3]
    assert PQ in judge.verdict(100 + MAX_HOLD_SECONDS).down
    assert not judge.verdict(101 + MAX_HOLD_SECONDS).down
    assert hold(102 + FLAP_SECONDS) == 1


def test_after_a_start_the_others_are_not_dead_for_being_slower_than_an_isolated_switch():
    judge = Judge(RING)
    judge.connect("p", {})
    assert set(judge.verdict(100).down) == {PQ, PS}
    assert judge.review_at == 100 + GRACE_SECONDS
    assert set(judge.verdict(judge.review_at).down) > {"q", "r", "s"}


def test_with_no_switch_connected_nothing_is_known_to_be_down(judge):
    judge.report("p", PQ, Signal.NO_CARRIER)
    for switch in RING.nodes:
        judge.verdict(1)
        judge.disconnect(switch)
    assert not judge.verdict(2).down


def test_a_link_that_is_back_is_not_kept_down_by_bfd_alone(judge):
    for now, signal in ((1, Signal.NO_CARRIER), (2, Signal.LIVE), (2.5, Signal.SILENT)):
        judge.report("p", PQ, signal)
        assert PQ in judge.verdict(now).down
    assert (judge.verdict(3.1).down, judge.suspects) == ({}, {PQ})
