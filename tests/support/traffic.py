"""Real traffic in the emulation: pings, TCP, and frames made by hand."""

import contextlib
import json
import os
import re
import select
import signal
import socket
import struct
import time
from itertools import pairwise

from os_ken.lib.packet import arp, bfd, ethernet, icmpv6, ipv4, ipv6, packet, tcp, udp

from tests.support.namespaces import inside
from tests.support.processes import Program, run, wait_for
from tests.support.specs import mac

BROADCAST = "ff:ff:ff:ff:ff:ff"
EXPERIMENTAL = 0x88B5

_ALL_PROTOCOLS, _SOL_PACKET, _AUXDATA, _VLAN_VALID = 3, 263, 8, 0x10


def pings(host, address, *flags, count=2):
    """Whether `count` replies come, in whatever time a busy machine needs; a silent path takes two seconds."""
    command = ["ip", "netns", "exec", host, "ping", "-c", count, "-i", 0.05, "-w", 2 + count // 10, *flags, address]
    return run(*command, check=False).returncode == 0


def round_trip(host, address):
    """The shortest of several, in milliseconds."""
    said = run("ip", "netns", "exec", host, "ping", "-c", 8, "-i", 0.05, "-w", 10, address).stdout
    return float(re.search(r"= ([\d.]+)/", said)[1])


class Ping(Program):
    """A ping that runs through a `with` block, from its first reply until it is answered again after the block."""

    def __init__(self, host, address="10.0.0.2", interval=0.002):
        super().__init__("ip", "netns", "exec", host, "ping", "-n", "-D", "-i", interval, address, until="bytes from")

    def __exit__(self, error, *_):
        try:
            now = time.time()
            wait_for(lambda: error or self._replies()[-1][0] > now + 0.1)
        finally:
            self.stop(signal.SIGINT)

    def _replies(self):
        return [(float(at), int(n)) for at, n in re.findall(r"^\[([\d.]+)\] \d+ bytes.*seq=(\d+) ", self.output, re.M)]

    @property
    def silence(self):
        """The longest time between two replies, in seconds."""
        return max(later - earlier for (earlier, _), (later, _) in pairwise(self._replies()))

    @property
    def interruptions(self):
        """How many runs of requests got no reply."""
        return sum(later > earlier + 1 for earlier, later in pairwise(sorted(n for _, n in self._replies())))

    @property
    def duplicates(self):
        return self.output.count("DUP!")


def iperf(client, server, address, *flags):
    """The Mbit/s that arrive."""
    with Program("ip", "netns", "exec", server, "iperf3", "--server", "--one-off", "--forceflush", until="listening"):
        report = json.loads(run("ip", "netns", "exec", client, "iperf3", "--json", "--client", address, *flags).stdout)
    return report["end"]["sum_received"]["bits_per_second"] / 1e6


@contextlib.contextmanager
def floods(flags_by_network):
    """In each network, host 1 sends to host 2 as fast as it can, with iperf3 and these flags."""
    with contextlib.ExitStack() as running:
        senders = []
        for network, flags in flags_by_network.items():
            server, client = (("ip", "netns", "exec", f"{network}.{h}", "iperf3", "--forceflush") for h in ("h2", "h1"))
            running.enter_context(Program(*server, "--server", "--rcv-timeout", 3_600_000, until="listening"))
            endless = ("--client", "10.0.0.2", "--time", 0, "--bitrate", 0)
            senders.append(Program(*client, *endless, *flags, until="connected").process)
            running.callback(senders[-1].wait)
            running.callback(senders[-1].kill)
            # The next could not even connect through a flood.
            senders[-1].send_signal(signal.SIGSTOP)
        for sender in senders:
            sender.send_signal(signal.SIGCONT)
        yield
        assert sum(sender.poll() is None for sender in senders) >= len(senders) / 2, "the flood has dried up"


class Tap:
    """A raw socket on an interface in a namespace."""

    def __init__(self, namespace, device="eth0"):
        with inside(namespace):
            self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        self._socket.setsockopt(_SOL_PACKET, _AUXDATA, 1)
        self._socket.setsockopt(socket.SOL_SOCKET, 33, 2**24)  # SO_RCVBUFFORCE
        with inside(namespace):
            self._socket.bind((device, _ALL_PROTOCOLS))

    def __del__(self):
        self._socket.close()

    def send(self, *frames):
        for frame in frames:
            self._socket.send(frame)

    def received(self, containing=b"", seconds=0.4):
        """The frames that have come in, and that do in the next moments."""
        frames, deadline = [], time.monotonic() + seconds
        while select.select([self._socket], [], [], max(0, deadline - time.monotonic()))[0]:
            frame, [(_, _, extra)], _, address = self._socket.recvmsg(2**16, 64)
            status, *_, tci, tpid = struct.unpack("IIIHHHH", extra)
            if status & _VLAN_VALID:  # the kernel took the outer tag off
                frame = frame[:12] + struct.pack("!HH", tpid, tci) + frame[12:]
            if address[2] != socket.PACKET_OUTGOING and containing in frame:
                frames.append(frame)
        return frames


class Link(Tap):
    """Watches what one switch sends to another."""

    def __init__(self, here, there):
        super().__init__(os.getpid(), f"{there}-{here}")

    def labelled(self):
        """How many tenant frames have crossed since the last call. BFD has no label."""
        return sum(frame[12:14] == b"\x88\xa8" for frame in self.received(seconds=0.05))


def _frame(source, target, ethertype, *layers):
    made = packet.Packet()
    for layer in (ethernet.ethernet(target, source, ethertype), *layers):
        made.add_protocol(layer)
    made.serialize()
    return bytes(made.data)


def raw_frame(payload, source, target=BROADCAST):
    return _frame(source, target, EXPERIMENTAL, payload)


def udp_frame(payload, eth_src=None, ip_src="10.0.0.1"):
    """From host 1 to host 2, unless the sender is forged."""
    header = ipv4.ipv4(proto=17, src=ip_src, dst="10.0.0.2")
    return _frame(eth_src or mac(1), mac(2), 0x0800, header, udp.udp(9, 9), payload)


def flow_frame(payload, protocol, source, target, port):
    """UDP, or a TCP reset, which no host answers."""
    number, layer = {"tcp": (6, tcp.tcp(port, 9, bits=tcp.TCP_RST)), "udp": (17, udp.udp(port, 9))}[protocol]
    header = ipv4.ipv4(proto=number, src=f"10.0.0.{source}", dst=f"10.0.0.{target}")
    return _frame(mac(source), mac(target), 0x0800, header, layer, payload)


def bfd_frame():
    """From host 1 to host 2: a BFD packet that says its session is down."""
    header = ipv4.ipv4(proto=17, ttl=255, src="10.0.0.1", dst="10.0.0.2")
    return _frame(mac(1), mac(2), 0x0800, header, udp.udp(49152, 3784), bfd.bfd(state=1, detect_mult=3, my_discr=7))


def udp6_frame(payload, ip_src):
    return _frame(mac(1), mac(2), 0x86DD, ipv6.ipv6(nxt=17, src=ip_src, dst="fd00::2"), udp.udp(9, 9), payload)


def arp_frame(sha, spa):
    return _frame(mac(1), BROADCAST, 0x0806, arp.arp_ip(arp.ARP_REPLY, sha, spa, mac(2), "10.0.0.2"))


def advertisement_frame(target):
    body = icmpv6.icmpv6(icmpv6.ND_NEIGHBOR_ADVERT, data=icmpv6.nd_neighbor(dst=target))
    return _frame(mac(1), mac(2), 0x86DD, ipv6.ipv6(nxt=58, src="fd00::1", dst="fd00::2"), body)


def tagged(frame, vlan, tpid=0x8100):
    return frame[:12] + struct.pack("!HH", tpid, vlan) + frame[12:]
