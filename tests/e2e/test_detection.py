"""Detection on real switches that are far from the controller. How long it takes is for benchmarks/distance.py."""

import contextlib
import time

import pytest

from tests.support import distance, loss
from tests.support.processes import wait_for
from tests.support.specs import link, node, pair, request
from tests.support.traffic import pings


@pytest.fixture(autouse=True)
def restore(api, lab):
    yield
    lab.fault("restore")
    wait_for(lambda: not api.unwell(), 40)


def twins(a, b):
    return request("t", link("a", "b"), a=node(1, at=a, avail=2), b=node(2, at=b, avail=2))


@pytest.mark.parametrize("round_trips", [{"pub1": 40, "pub2": 75}, {"pri1": 80, "pri2": 140}])
def test_a_silent_cut_is_noticed_from_afar(deploy, api, lab, round_trips):
    deploy(twins(*round_trips))
    with distance.lab_round_trips(api, lab, round_trips):
        lab.fault("cut", *round_trips, "--silent")
        wait_for(lambda: "failed over" in api.events("t"), 10)
        assert api.unwell() == {"-".join(round_trips): "down"}


@pytest.mark.parametrize(("round_trips", "link_ms"), [({"tru1": 2, "tru2": 60}, 0), ({"tru1": 2, "tru3": 2}, 100)])
def test_a_false_alarm_of_bfd_takes_no_link_down(deploy, api, lab, round_trips, link_ms):
    deploy(twins(*round_trips))
    with (
        distance.lab_link(lab, *round_trips, link_ms) if link_ms else contextlib.nullcontext(),
        distance.lab_round_trips(api, lab, round_trips),
    ):
        time.sleep(1)
        with loss.without_bfd(*round_trips):
            time.sleep(1.5)
    assert api.events("t") == ["admitted"]


def test_a_lossy_link_is_degraded_shows_its_loss_and_is_moved_away_from(deploy, api, lab):
    def losses():
        return {"-".join(link["between"]): link["loss"] for link in api.get("/v1/substrate")["links"] if link["loss"]}

    def path():
        return api.network("t")["embedding"]["links"][0]["working"][0]["path"]

    deploy(pair("t", "pub2", "pub3"))
    assert path() == ["pub2", "pub3"]
    with (
        loss.at_the_sender("pub1", "pub3", 15),
        loss.at_the_sender("pub2", "pub3", 15),
        loss.at_the_receiver(lab, "pri3", "pri2", 15),
    ):
        lossy = ["pub1-pub3", "pub2-pub3", "pri2-pri3"]
        wait_for(lambda: api.unwell() == dict.fromkeys(lossy, "degraded"), 40)
        assert losses() == dict.fromkeys(lossy, pytest.approx(0.15, abs=0.08))
        wait_for(lambda: path()[-2] not in ("pub1", "pub2") and api.network("t")["state"] == "active")
        assert pings("t.h1", "10.0.0.2")
    wait_for(lambda: not losses(), 40)
