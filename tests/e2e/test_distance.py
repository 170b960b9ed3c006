"""Distance in the emulation. A busy machine adds to any delay, so these look only for the least of several times."""

import time

from tests.support import distance
from tests.support.processes import wait_for
from tests.support.specs import LINK_CLASSES, pair
from tests.support.traffic import iperf, round_trip


def test_each_link_has_its_own_delay_and_still_carries_tcp(deploy, api, lab):
    deploy(pair("near", *LINK_CLASSES["plain"]))
    deploy(pair("far", *LINK_CLASSES["encrypted"]))
    with distance.lab_link(lab, *LINK_CLASSES["encrypted"], 40):
        with distance.lab_link(lab, *LINK_CLASSES["plain"], 10):
            assert 20 <= round_trip("near.h1", "10.0.0.2") < 80 <= round_trip("far.h1", "10.0.0.2")
            assert iperf("near.h1", "near.h2", "10.0.0.2", "--time", 1) > 1
        assert round_trip("near.h1", "10.0.0.2") < 20
    assert api.events("near") == api.events("far") == ["admitted"]


def test_each_control_channel_has_its_own_delay_also_after_a_reconnection(deploy, api, lab):
    def counting(name):
        """It takes a question to each end's switch, and the answer."""
        began = time.monotonic()
        assert len(api.get(f"/v1/vnrs/{name}/traffic")["links"]) == 2
        return 1000 * (time.monotonic() - began)

    deploy(pair("near", "pub1", "pub2"))
    deploy(pair("far", "tru1", "tru2"))
    with distance.lab_channel(lab, "pub1", 20), distance.lab_channel(lab, "tru1", 250):
        lab.ovs("ovs-appctl", "bridge/reconnect")
        time.sleep(1)
        wait_for(lambda: not api.unwell() and api.get("/v1/audit")["ok"], 60)
        near, far = (min(counting(name) for _ in range(3)) for name in ("near", "far"))
    assert 40 <= near < 500 <= far
