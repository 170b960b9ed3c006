"""A reservation beside best-effort neighbours, on links that a token bucket of the test's holds to their `bw`.

The rates are low, so that a busy machine can still carry them. benchmarks/bandwidth.py has the exact ratios.
"""

import contextlib
import json
from itertools import pairwise

import pytest

from tests.support import bottlenecks, namespaces
from tests.support.processes import Controller, Lab, wait_for
from tests.support.specs import pair, substrate
from tests.support.traffic import Ping, floods, iperf

LINK, RESERVED = 2, 1.5
HOPS = dict(zip(("plain", "mac", "secret"), pairwise("abcd"), strict=True))
LINKS = {"a-b": {"bw": LINK}, "b-c": {"bw": LINK, "sec": 1.2}, "c-d": {"bw": LINK, "sec": 5}, "a-e": {}}
NEIGHBOURS = {
    "TCP": (),
    "UDP": ("--udp", "--length", 1200, "--bitrate", f"{2 * LINK}M"),
    "small UDP": ("--udp", "--length", 18, "--bitrate", f"{LINK / 8}M"),
}


@pytest.fixture(scope="module")
def site(sandbox, tmp_path_factory):
    """A reservation over all three classes in a row, a neighbour on each hop, and a bystander on another link."""
    (file := tmp_path_factory.mktemp("chain") / "chain.json").write_text(json.dumps(substrate(LINKS)))
    with contextlib.ExitStack() as made:
        controller = made.enter_context(Controller("--substrate", file))
        lab = made.enter_context(Lab("--topology", file, "--no-cli"))
        requests = [pair(name, *ends, bw=0) for name, ends in (HOPS | {"bystander": "ae"}).items()]
        for request in (*requests, pair("kept", "a", "d", bw=RESERVED)):
            assert controller.post(request).ok
        for name in controller.names():
            namespaces.plugged_in(controller, name)
        for ends in HOPS.values():
            made.enter_context(bottlenecks.lab_link(lab, *ends, LINK))
        yield controller


@pytest.mark.parametrize("load", [pytest.param("UDP", marks=pytest.mark.datapath), "TCP", "small UDP"])
def test_a_reservation_keeps_its_rate_over_three_hops_and_each_neighbour_gets_the_rest(site, load):
    def drops():
        return [bottlenecks.queued("-".join(ends))["best effort"]["drops"] for ends in HOPS.values()]

    before = drops()
    with Ping("bystander.h1", interval=0.02) as bystander, floods(dict.fromkeys(HOPS, NEIGHBOURS[load])):
        with bottlenecks.arriving(*(f"{name}.h2" for name in HOPS)) as rest:
            kept = iperf("kept.h1", "kept.h2", "10.0.0.2", "--time", 3)
        wait_for(lambda: all(now > then for now, then in zip(drops(), before, strict=True)))
    # Alone, TCP's payload is 95% of the reservation.
    assert kept > 0.8 * RESERVED
    assert min(rest.values()) > (LINK - RESERVED) / (20 if load == "small UDP" else 3)
    assert (bystander.interruptions, site.unwell(), site.events("kept")) == (0, {}, ["admitted"])
    assert not any(link["loss"] for link in site.get("/v1/substrate")["links"])


def test_best_effort_alone_gets_about_the_whole_link(site):
    with floods(dict.fromkeys(HOPS, NEIGHBOURS["UDP"])), bottlenecks.arriving(*(f"{n}.h2" for n in HOPS)) as rates:
        before = bottlenecks.queued("a-b")["best effort"]["packets"]
        wait_for(lambda: bottlenecks.queued("a-b")["best effort"]["packets"] > before + 400)
    assert min(rates.values()) > 0.75 * LINK
