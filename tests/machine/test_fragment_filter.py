"""The filter at a host's port, against the real kernel and a plain reading of the headers."""

import socket
import struct
from itertools import product

from secvne_ctl.machine import fragment_filter
from secvne_ctl.machine.system import raise_switch_port
from tests.support import namespaces
from tests.support.processes import run

HOP_BY_HOP, UDP, ROUTING, FRAGMENT, OPTIONS = 0, 17, 43, 44, 60


def packet(chain):
    """With these headers, of which each but the fragment's has another length, and then UDP."""
    body = b""
    for index, (kind, following) in enumerate(zip(chain, [*chain[1:], UDP], strict=False)):
        body += (
            bytes([following, 0, 0, 1, 0, 0, 0, 7])
            if kind == FRAGMENT
            else bytes([following, index]).ljust(8 + 8 * index, b"\x3c")
        )
    return struct.pack("!IHBB32x", 6 << 28, len(body) + 8, [*chain, UDP][0], 64) + body + b"\x3c" * 8


def test_only_a_fragment_header_before_another_extension_is_dropped_or_too_long_a_chain():
    chains = [chain for length in range(6) for chain in product((OPTIONS, FRAGMENT), repeat=length)]
    chains += [
        (FRAGMENT, HOP_BY_HOP),
        (FRAGMENT, ROUTING),
        (HOP_BY_HOP, ROUTING, FRAGMENT),
        (ROUTING, FRAGMENT, OPTIONS),
    ]
    allowed = [chain for chain in chains if FRAGMENT not in chain[:-1] and chain.count(OPTIONS) < 5]
    with namespaces.sandbox():
        run("ip", "link", "add", "port", "type", "veth", "peer", "name", "host")
        for _ in range(2):
            fragment_filter.add("port")
        for device in ("port", "host"):
            raise_switch_port(device, 1500)
        # Unlike one for all protocols, it gets a frame after the filter, as the datapath does.
        with (
            socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM) as port,
            socket.socket(socket.AF_PACKET, socket.SOCK_RAW) as host,
        ):
            port.bind(("port", 0x86DD))
            port.settimeout(5)
            host.bind(("host", 0))
            for tag, chain in product((b"", bytes.fromhex("81000000")), chains):
                for each in (packet(chain), packet(()) + b"end"):
                    host.send(b"\xff" * 6 + b"\x02" * 6 + tag + b"\x86\xdd" + each)
                arrived = list(iter(lambda: port.recv(999), packet(()) + b"end"))
                assert arrived == [packet(chain)] * (chain in allowed), chain
