"""A link port's queue, against the real kernel and frames made by hand."""

import json
import os
import shutil
import sys
import time
from dataclasses import replace

import pytest

from secvne_ctl.machine import hooks, queues
from secvne_ctl.machine.inventory import Inventory
from secvne_ctl.machine.queues import Queue
from secvne_ctl.machine.system import interface_index, raise_switch_port
from tests.support import namespaces
from tests.support.bottlenecks import queued
from tests.support.processes import Program, run
from tests.support.specs import mac
from tests.support.traffic import Tap, raw_frame, tagged

SLOW = Queue("port", "port.q", bw=0.05, mtu=1508, overhead=66)
FRAME = raw_frame(b"payload".ljust(1000), mac(1))
SENDER = """
import contextlib, signal, socket, sys, time
ending, sent, port = [], 0, socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
signal.signal(signal.SIGTERM, lambda *_: ending.append(True))
port.bind(("port", 0))
print("sending", flush=True)
while not ending:
    with contextlib.suppress(OSError):
        port.send(bytes.fromhex(sys.argv[1]))
    sent += 1
    time.sleep(0.00001)
print("sent", sent)
"""


@pytest.fixture
def inventory():
    with namespaces.sandbox(), Inventory.here("node").kept() as kept:
        for name, peer in (("port", "far"), ("source", "relay")):
            run("ip", "link", "add", name, "type", "veth", "peer", "name", peer)
            raise_switch_port(name, 1508)
            raise_switch_port(peer, 1508)
        # The kernel takes a tag out of a frame that it receives. So what comes this way is as on the kernel datapath.
        redirect = "filter add dev relay ingress protocol all u32 match u32 0 0 action mirred egress redirect dev port"
        run("tc", "-batch", "-", input=f"qdisc add dev relay clsact\n{redirect}\n")
        yield kept


def labelled(priority, frame=FRAME):
    return tagged(frame, priority << 13 | 7, tpid=0x88A8)


def crossing(*frames, entry="port"):
    far = Tap(os.getpid(), "far")
    Tap(os.getpid(), entry).send(*frames)
    return far.received(b"payload", seconds=0.1)


@pytest.mark.parametrize("entry", ["port", "source"], ids=["label in the frame", "label beside it"])
def test_the_labels_priority_alone_decides_and_each_frame_crosses_once_unchanged(inventory, entry):
    queues.add([replace(SLOW, bw=1000)], inventory)
    for priority in range(8):
        # A tenant's own tag says the opposite.
        frames = [labelled(priority), labelled(priority, tagged(FRAME, (7 - priority) << 13 | 5))]
        before = queued("port")["best effort"]["packets"]
        assert crossing(*frames, entry=entry) == frames
        assert queued("port")["best effort"]["packets"] - before == (2 if priority < 4 else 0)


def test_a_full_queue_drops_only_best_effort_and_the_port_counts_none_of_that(inventory):
    queues.add([SLOW], inventory)
    arrived = crossing(*[labelled(0), labelled(4), FRAME] * 200)
    assert (arrived.count(labelled(4)), arrived.count(FRAME)) == (200, 200)
    assert queued("port")["best effort"]["drops"] > 150
    sent, dropped = (int(word) for word in run("grep", "port:", "/proc/self/net/dev").stdout.split()[10:13:2])
    assert (sent < 450, dropped) == (True, 0)


@pytest.mark.parametrize(("is_userspace", "counted"), [(False, 64 + 66 + 24), (True, 600)])
def test_short_frames_pay_for_the_tunnel_and_on_the_userspace_datapath_for_more(inventory, is_userspace, counted):
    queues.add([replace(SLOW, bw=0.2, is_userspace=is_userspace)], inventory)
    began = time.monotonic()
    arrived = crossing(*[labelled(0, FRAME[:60])] * 230)
    burst = 2 * 1522
    assert burst / 2 < len(arrived) * counted < burst + counted + 25_000 * (time.monotonic() - began)


# Without care, about every second attempt would drop some.
@pytest.mark.parametrize("qdisc", ["noqueue", "pfifo"] * 3)
def test_a_running_port_gets_its_queue_and_drops_no_frame(inventory, qdisc):
    run("tc", "qdisc", "replace", "dev", "port", "root", qdisc)
    with Program(sys.executable, "-c", SENDER, labelled(4).hex(), until="sending") as sender:
        hooks.add_under_traffic("port", "spare", inventory)
        queues.add([SLOW], inventory)
    [far] = json.loads(run("ip", "-json", "-statistics", "link", "show", "far").stdout)
    assert far["stats64"]["rx"]["packets"] == int(sender.expect(r"sent (\d+)")[1])
    assert (queues.is_in_place(SLOW), interface_index("spare")) == (True, None)
    run("ip", "link", "delete", "port.q")
    queues.add([SLOW], inventory)
    assert queues.is_in_place(SLOW)


def test_best_effort_returns_at_once_after_reserved_traffic_far_above_the_bw(inventory):
    queues.add([replace(SLOW, bw=2)], inventory)
    # Twenty seconds' worth.
    crossing(*[labelled(4)] * 5000)
    far = Tap(os.getpid(), "far")
    Tap(os.getpid(), "port").send(*[labelled(0)] * 12)
    assert far.received(b"payload", seconds=0.6).count(labelled(0)) == 12


@pytest.mark.parametrize(("is_bottleneck", "expected"), [(False, 100), (True, 0)])
def test_a_link_with_no_bw_holds_nothing_back_unless_it_stands_in_for_a_real_one(inventory, is_bottleneck, expected):
    queues.add([replace(SLOW, bw=0, is_bottleneck=is_bottleneck)], inventory)
    assert len(crossing(*[labelled(0), labelled(4)] * 50)) == expected
    assert crossing(FRAME) == [FRAME]


@pytest.mark.parametrize(
    "damage", ["ip link delete port.q", "ip link set port.q down", "tc qdisc delete dev port clsact"]
)
def test_a_damaged_queue_is_noticed_and_can_be_made_again(inventory, damage):
    queues.add([SLOW], inventory)
    assert queues.is_in_place(SLOW)
    run(*damage.split())
    assert not queues.is_in_place(SLOW)
    queues.add([SLOW], inventory)
    assert (queues.is_in_place(SLOW), crossing(labelled(0))) == (True, [labelled(0)])


@pytest.mark.parametrize(
    ("word", "module"), [("htb", "sch_htb"), ("bpf", "cls_bpf"), ("clsact", "sch_ingress"), ("mirred", "act_mirred")]
)
def test_the_module_that_a_kernel_lacks_is_named(inventory, tmp_path, monkeypatch, word, module):
    (tc := tmp_path / "tc").write_text(f'#!/bin/sh\nsed "s/ {word}/ unknown/" | {shutil.which("tc")} "$@"\n')
    tc.chmod(0o755)
    assert queues.kernel_lacks.__wrapped__() is None
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    assert queues.kernel_lacks.__wrapped__() == module
