"""The link classes, seen from the wire between two gateways."""

import os
import re
import signal
import stat
from pathlib import Path

import pytest

from tests.support.namespaces import inside
from tests.support.processes import is_alive, run, wait_for
from tests.support.specs import LINK_CLASSES, mac, pair
from tests.support.traffic import Tap, pings, raw_frame

pytestmark = pytest.mark.datapath

PAYLOAD = b"the launch code is 0000, tell nobody".ljust(777, b".")
MAC, ENCRYPTED = LINK_CLASSES["mac"], LINK_CLASSES["encrypted"]


def wire(lab, here, there):
    """The wire to a neighbour, in a switch's gateway."""
    return Tap(lab.fastd(f"{here}-{there}"), there)


def carrying_payload(datagrams):
    return [datagram for datagram in datagrams if len(datagram) > len(PAYLOAD)]


@pytest.mark.parametrize(("ends", "readable"), [(MAC, True), (ENCRYPTED, False)])
def test_the_payload_shows_under_mac_and_not_under_encrypted(deploy, lab, ends, readable):
    deploy(pair("t", *ends))
    eavesdropper, receiver = wire(lab, *reversed(ends)), Tap("t.h2")
    Tap("t.h1").send(raw_frame(PAYLOAD, mac(1)))
    assert len(receiver.received(PAYLOAD)) == 1
    [datagram] = carrying_payload(eavesdropper.received())
    assert (b"launch code" in datagram) == readable
    assert (bytes.fromhex(mac(1).replace(":", "")) in datagram) == readable


@pytest.mark.parametrize("ends", [MAC, ENCRYPTED])
def test_an_altered_or_repeated_frame_is_not_delivered(deploy, api, lab, ends):
    deploy(pair("t", *ends))
    near, far, receiver = wire(lab, *ends), wire(lab, *reversed(ends)), Tap("t.h2")
    # The controller's probes would push the datagram out of the window in which fastd takes a late one.
    with api.frozen():
        # Take a datagram off the wire before the far fastd has it.
        with inside(lab.fastd(f"{ends[1]}-{ends[0]}")):
            run("nft", "add table ip hold; add chain ip hold in { type filter hook input priority 0; policy drop; }")
            Tap("t.h1").send(raw_frame(PAYLOAD, mac(1)))
            [datagram] = carrying_payload(far.received())
            run("nft", "delete table ip hold")
        # Without a UDP checksum, only the tunnel can notice a change.
        genuine = datagram[:40] + bytes(2) + datagram[42:]
        altered = genuine[:-1] + bytes([genuine[-1] ^ 1])

        near.send(altered)
        assert not receiver.received(b"launch code")
        near.send(genuine)
        assert len(receiver.received(PAYLOAD)) == 1
        near.send(genuine)
        assert not receiver.received(b"launch code")


def test_each_link_end_has_its_own_key_that_only_root_can_read(clouds):
    controller, lab = clouds
    tunnelled = [link for link in controller.get("/v1/substrate")["links"] if link["tunnel"] != "plain"]
    configurations = list(lab.files.glob("*.conf"))
    secrets = {re.search(r'secret "(\w{64})"', path.read_text())[1] for path in configurations}
    assert len(secrets) == len(configurations) == 2 * len(tunnelled)
    assert {(path.stat().st_uid, stat.S_IMODE(path.stat().st_mode)) for path in configurations} == {(0, 0o600)}
    assert stat.S_IMODE(lab.files.stat().st_mode) == 0o700

    visible = [lab.output, controller.output, *(path.read_text() for path in lab.files.glob("*.log"))]
    visible += [Path(f"/proc/{pid}/{file}").read_text() for pid in lab.children() for file in ("cmdline", "environ")]
    assert not [secret for secret in secrets if secret in "".join(visible)]


@pytest.mark.parametrize("ends", [("tru1", "tru2"), ("pri1", "pri2")])
def test_with_the_tunnel_down_nothing_crosses(deploy, api, lab, ends):
    deploy(pair("t", *ends))
    assert pings("t.h1", "10.0.0.2")
    eavesdropper, receiver = wire(lab, *reversed(ends)), Tap("t.h2")
    fastd = lab.fastd("-".join(ends))
    # Or it would soon lead the traffic another way.
    with api.frozen():
        os.kill(fastd, signal.SIGKILL)
        wait_for(lambda: not is_alive(fastd))
        Tap("t.h1").send(raw_frame(PAYLOAD, mac(1)))
        assert not pings("t.h1", "10.0.0.2")
        assert not receiver.received(PAYLOAD)
        assert not carrying_payload(eavesdropper.received())
    wait_for(lambda: api.events("t") == ["admitted", "down", "healed"])
    assert api.unwell()["-".join(ends)] == "down"
    assert pings("t.h1", "10.0.0.2")
