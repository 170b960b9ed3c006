import pytest

from secvne_ctl import load_substrate
from secvne_ctl.control.health import FLAP_SECONDS, GRACE_SECONDS, MAX_HOLD_SECONDS, HealthTracker, Signal
from tests.support.specs import substrate

RING = load_substrate(substrate({"p-q": {}, "q-r": {}, "r-s": {}, "p-s": {}}))
PQ, QR, RS, PS = RING.links
ALL_LIVE = dict.fromkeys(RING.links, Signal.LIVE)


def verify(tracker, *keys):
    for key in keys:
        for end in key:
            tracker.wiring.note_arrival(key, end, 0)


@pytest.fixture
def tracker():
    tracker = HealthTracker(RING)
    for switch in RING.nodes:
        tracker.connect(switch, ALL_LIVE)
    assert not tracker.verdict(0).down
    return tracker


def test_a_lost_carrier_counts_at_once_and_lost_bfd_only_when_confirmed(tracker):
    tracker.report("p", PQ, Signal.NO_CARRIER)
    tracker.report("r", RS, Signal.SILENT)
    assert (tracker.verdict(1).down, set(tracker.suspects)) == ({PQ: "link p-q is down (no carrier)"}, {RS})
    tracker.cut([RS, QR], 1)
    assert set(tracker.verdict(1).down) == {PQ, RS}


def test_a_link_whose_bfd_has_never_been_up_is_not_known_to_work():
    tracker = HealthTracker(RING)
    for switch in RING.nodes:
        tracker.connect(switch, ALL_LIVE | {PQ: Signal.SILENT})
    assert (tracker.verdict(0).down, tracker.working) == ({}, {QR, RS, PS})


def test_a_switch_that_its_neighbours_still_see_has_not_failed(tracker):
    tracker.disconnect("q")
    tracker.report("p", PQ, Signal.NO_CARRIER)
    outage = tracker.verdict(1)
    assert (set(outage.down), outage.away) == ({PQ}, {"q"})


def test_a_switch_that_answers_has_not_failed_though_its_links_have(tracker):
    tracker.report("p", PQ, Signal.NO_CARRIER)
    tracker.report("r", QR, Signal.NO_CARRIER)
    assert set(tracker.verdict(1).down) == {PQ, QR}


def test_switches_that_do_not_answer_are_dead_once_every_link_to_them_is(tracker):
    tracker.mute = frozenset("q")
    tracker.disconnect("r")
    tracker.report("p", PQ, Signal.NO_CARRIER)
    assert set(tracker.verdict(1).down) == {PQ}
    tracker.report("s", RS, Signal.NO_CARRIER)
    assert set(tracker.verdict(1).down) == {"q", "r", PQ, QR, RS}


def test_a_dead_switch_stays_dead_until_it_has_the_right_rules(tracker):
    tracker.disconnect("q")
    for signal in (Signal.NO_CARRIER, Signal.LIVE):
        tracker.report("p", PQ, signal)
        tracker.report("r", QR, signal)
        assert set(tracker.verdict(1).down) == {"q", PQ, QR}
    tracker.connect("q", ALL_LIVE)
    assert "q" in tracker.verdict(50).down
    tracker.revive("q")
    assert (set(tracker.verdict(50).down), tracker.verdict(50).recovering) == ({PQ, QR}, set())
    verify(tracker, PQ, QR)
    assert tracker.verdict(50).recovering == {PQ, QR}
    assert not tracker.verdict(tracker.review_at).down


def test_a_flapping_link_is_held_down_longer_each_time_and_forgiven_in_the_end(tracker):
    def hold(now):
        for signal in (Signal.NO_CARRIER, Signal.LIVE):
            tracker.report("p", PQ, signal)
            assert PQ in tracker.verdict(now).down
        verify(tracker, PQ)
        assert PQ in tracker.verdict(now).recovering
        return tracker.review_at - now

    assert [hold(100 + tenth / 8) for tenth in range(7)] == [1, 2, 4, 8, *[MAX_HOLD_SECONDS] * 3]
    assert PQ in tracker.verdict(100 + MAX_HOLD_SECONDS).down
    assert not tracker.verdict(101 + MAX_HOLD_SECONDS).down
    assert hold(102 + FLAP_SECONDS) == 1


def test_after_a_start_the_others_are_not_dead_for_being_slower_than_an_isolated_switch():
    tracker = HealthTracker(RING)
    tracker.connect("p", {})
    assert set(tracker.verdict(100).down) == {PQ, PS}
    assert tracker.review_at == 100 + GRACE_SECONDS
    assert set(tracker.verdict(tracker.review_at).down) > {"q", "r", "s"}


def test_with_no_switch_connected_nothing_is_known_to_be_down(tracker):
    tracker.report("p", PQ, Signal.NO_CARRIER)
    for switch in RING.nodes:
        tracker.verdict(1)
        tracker.disconnect(switch)
    assert not tracker.verdict(2).down


def test_a_link_that_is_back_is_not_kept_down_by_bfd_alone(tracker):
    for now, signal in ((1, Signal.NO_CARRIER), (2, Signal.LIVE), (2.5, Signal.SILENT)):
        tracker.report("p", PQ, signal)
        assert PQ in tracker.verdict(now).down
        verify(tracker, PQ)
    assert (tracker.verdict(3.1).down, set(tracker.suspects)) == ({}, {PQ})
