"""Links that lose some of their frames, and links that only seem to, among the simulated switches of `wan.py`."""

from statistics import median

import pytest

from secvne_ctl.control.survey import BURST
from tests.support.wan import PQ, far_apart

SWEEP = range(6)


def started(seed, rate=0):
    wan = far_apart(seed, "p-q", is_triangle=False)
    if rate:
        wan.carry(*PQ, rate)
    wan.start()
    return wan


@pytest.mark.parametrize("where", ["refuses", "loses"])
@pytest.mark.parametrize(("share", "rate"), [(0.1, 0), (0.1, 50), (0.25, 0)])
def test_steady_loss_shows_soon_stays_steady_and_clears(where, share, rate):
    soon = 0
    for seed in SWEEP:
        wan = started(seed, rate)
        setattr(wan.ports[PQ], where, share)
        wan.run(12)
        soon += PQ in wan.state.outage.lossy
        wan.run(10)
        assert wan.state.outage.lossy[PQ] == pytest.approx(share, rel=0.5), seed
        assert len(wan.published[1:]) <= 2, seed
        setattr(wan.ports[PQ], where, 0)
        wan.run(13)
        assert (wan.state.outage.lossy, wan.published.count({})) == ({}, 2), seed
    assert soon >= len(SWEEP) - 1


@pytest.mark.parametrize("ms", [(6, 6), (14, 14), (75, 75), (0, 12), (0, 40), (10, 50)])
def test_a_port_that_counts_its_frames_late_loses_none_and_is_not_cut_by_a_false_alarm(ms):
    for seed in range(3):
        wan = far_apart(seed, "p-q", is_triangle=False)
        for port in wan.ports.values():
            port.holds = ms[0] / 1000, ms[1] / 1000
        wan.start(seconds=30)
        wan.ports[PQ].drops_bfd = True
        wan.run(2)
        assert (wan.published, wan.state.outage.down) == ([{}], {}), seed


def test_among_many_links_only_the_lossy_one_takes_part_in_every_survey():
    wan = far_apart(0, "p-q", *(f"q-s{number}" for number in range(200)))
    for ends, port in wan.ports.items():
        port.runs_bfd = set(ends) == set(PQ)
    wan.start(seconds=7)
    before = {ends: port.probes for ends, port in wan.ports.items()}
    wan.ports[PQ].loses = 0.1
    wan.run(12)
    assert set(wan.state.outage.lossy) == {PQ}
    assert median(port.probes - before[ends] for ends, port in wan.ports.items()) == 3 * BURST


@pytest.mark.parametrize(
    ("share", "threshold", "is_lossy"), [(0.01, 0.02, False), (0.04, 0.02, True), (0.1, 0.2, False)]
)
def test_the_threshold_divides_and_a_link_near_it_does_not_flap(share, threshold, is_lossy):
    for seed in range(3):
        wan = started(seed)
        wan.state.health.measured.loss_threshold = threshold
        wan.ports[PQ].loses = share
        wan.run(90)
        assert (PQ in wan.state.outage.lossy, wan.published.count({})) == (is_lossy, 1), seed


@pytest.mark.parametrize("share", [0.6, 0.8, 0.95])
def test_a_link_on_which_bfd_flaps_is_never_simply_up_again(share):
    for seed in range(3):
        wan = started(seed)
        wan.ports[PQ].loses = share
        wan.run(10)
        for _ in range(100):
            wan.run(0.1)
            assert (PQ in wan.state.outage.lossy) != (PQ in wan.state.outage.down), seed


def bursts(wan):
    wan.carry(*PQ, lambda since: 3000 * (since % 1.3 < 0.2))


def growth(wan):
    wan.carry(*PQ, lambda since: 10 * 1.7 ** (since % 11))


def decline(wan):
    wan.carry(*PQ, lambda since: 3000 / 1.7 ** (since % 11))


def congestion(wan):
    wan.ports[PQ].loses = wan.ports[PQ[::-1]].loses = 0.3
    wan.carry(*PQ, 6000)


def resets(wan):
    for seconds, (ends, counter) in enumerate([(PQ, "sent"), (PQ[::-1], "received")] * 4):
        wan.after(2.5 * seconds, setattr, wan.ports[ends], counter, 0)


def cuts(wan):
    for seconds, length in ((0, 0.7), (3, 0.9), (8, 2.5), (14, 0.3), (17, 1.2)):
        wan.after(seconds, wan.cut, PQ)
        wan.after(seconds + length, setattr, wan.ports[PQ], "loses", 0)


@pytest.mark.parametrize("cause", [bursts, growth, decline, congestion, resets, cuts])
def test_a_sound_link_is_never_marked(cause):
    for seed in SWEEP:
        wan = started(seed)
        cause(wan)
        wan.run(24)
        assert wan.published == [{}], seed
