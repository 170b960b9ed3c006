"""Compares what real switches do under an ACL with a plain reading of it."""

import random
import time

from tests.support import namespaces
from tests.support.datagrams import UNNAMED_PORT, passes, random_datagram
from tests.support.processes import wait_for
from tests.support.specs import link, node, request
from tests.support.traffic import Tap

DENY = {"action": "deny"}


def allow(source=None, target=None, **fields):
    return {"action": "allow"} | ({"from": source, "to": target} if source else {}) | fields


class Network:
    """Hosts 1 and 3 on one switch and host 2 on another, with an ACL that is changed in place."""

    def __init__(self, api, lab, one, other):
        self.api, self.lab = api, lab
        self.on_kernel = "netdev" not in lab.vsctl("get", "Bridge", one, "datapath_type")
        self._wanted = request("t", link("a", "b", 0), a=node(1, 3, at=one), b=node(2, at=other))
        assert api.post(self._wanted).status_code == 201
        namespaces.plugged_in(api, "t")
        self._taps = {host: Tap(f"t.h{host}") for host in (1, 2, 3)}

    def set_acl(self, acl):
        response = self.api.call("PUT", "/v1/vnrs/t", json=self._wanted | {"acl": acl})
        assert response.status_code == 200, response.text
        wait_for(lambda: (network := self.api.network("t"))["state"] == "active" and not network["change"])

    def arriving(self, frames, awaited=()):
        """Those of the frames that reach the host that they are addressed to.

        A busy machine loses some, so those that are `awaited` get more tries.
        """
        for tap in self._taps.values():
            tap.received(seconds=0)
        arrived = self._try(frames)
        for _ in range(10):
            if missing := [frame for frame in awaited if frame not in arrived]:
                arrived |= self._try(missing)
        return arrived.intersection(frames)

    def _try(self, frames):
        for frame in frames:
            self._taps[frame[11]].send(frame)
            time.sleep(0.001)
        time.sleep(0.3)
        return {frame for host, tap in self._taps.items() for frame in tap.received(seconds=0) if frame[5] == host}


def compare_with_plain_reading(network, acl, count):
    network.set_acl(acl)
    dice, sent, allowed, denied = random.Random(str(acl)), [], {}, {}
    for number, datagram in enumerate((random_datagram(dice) for _ in range(count)), 1):
        has_extension = datagram.version == 6 and datagram.has_options
        # The last cut leaves too little of the transport header in the first fragment.
        cuttings = [[], [24, 48], *([[8]] if datagram.protocol == "tcp" else [[0]] if has_extension else [])]
        sent.append((datagram, ways := [datagram.frames(3 * number + n, cuts) for n, cuts in enumerate(cuttings)]))
        [whole], large, *tiny = ways
        (allowed if passes(acl, datagram) else denied)[whole] = datagram
        if not passes(acl, datagram, is_fragmented=True):
            denied |= {frames[0]: datagram for frames in (large, *tiny)}
        elif has_extension and network.on_kernel:
            denied |= dict.fromkeys(large, datagram)  # by the filter at the host's port
        else:
            allowed |= dict.fromkeys(large, datagram)
    arrived = network.arriving([frame for _, ways in sent for frames in ways for frame in frames], allowed)
    lost, leaked = (
        {allowed[each] for each in allowed.keys() - arrived},
        {denied[each] for each in arrived & set(denied)},
    )
    assert not lost, lost
    assert not leaked, leaked

    # `trace` is about the first packet of a connection, over IPv4.
    for datagram, ([whole], *_) in [each for each in sent if each[0].version == 4 and each[0].ports[0] == UNNAMED_PORT]:
        if not datagram.is_answer:
            query = {"from": f"h{datagram.source}", "to": f"h{datagram.target}", "port": datagram.ports[1]}
            traced = network.api.get("/v1/vnrs/t/trace", protocol=datagram.protocol.replace("gre", "47"), **query)
            assert traced["arrives"] == (whole in arrived), datagram
