"""Detection on real switches that are far from the controller. How long it takes is for benchmarks/distance.py."""

import time

import pytest

from secvne_ctl.control.survey import SURVEY_SECONDS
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


def test_silent_cuts_are_noticed_from_afar_also_if_only_one_way_is_cut(deploy, api, lab):
    deploy(twins("pub1", "pub2"))
    with distance.lab_round_trips(api, lab, {"pub1": 40, "pub2": 75, "pri1": 80, "pri2": 140}):
        lab.fault("cut", "pub1", "pub2", "--silent")
        wait_for(lambda: "failed over" in api.events("t"))
        with loss.at_the_sender("pri1", "pri2", 100):
            wait_for(lambda: api.unwell() == {"pub1-pub2": "down", "pri1-pri2": "down"})


def test_a_false_alarm_of_bfd_takes_no_link_down_be_its_ends_unevenly_far_or_itself_long(api, lab):
    def bfd_is_down():
        ports = lab.vsctl("--bare", "--columns=name", "find", "Interface", "bfd_status:forwarding=false")
        return {"tru1-tru2", "tru2-tru1", "tru1-tru3", "tru3-tru1"} <= set(ports.split())

    with distance.lab_link(lab, "tru1", "tru3", 100), distance.lab_round_trips(api, lab, {"tru1": 2, "tru2": 60}):
        time.sleep(3 * SURVEY_SECONDS)  # to time the link, which has just grown
        said = len(api.output)
        with loss.without_bfd("tru1", "tru2"), loss.without_bfd("tru1", "tru3"):
            wait_for(bfd_is_down)
            time.sleep(1.5)
        assert "is down" not in api.output[said:]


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
