"""Default datapath ids, port numbers and MACs. They come from names, so editing a file renumbers nothing."""

import re
from collections.abc import Collection, Iterable
from hashlib import sha256

# Open vSwitch numbers ports by itself only below 32768, so a host's port never takes one of these.
DEFAULT_PORTS = range(32768, 65280)


def digest(text: str) -> int:
    """64 bits that depend on the text alone."""
    return int.from_bytes(sha256(text.encode(errors="replace")).digest()[:8])


def stable_mac(request: str, host: str) -> str:
    """A locally administered unicast address."""
    return "02:" + digest(f"{request}.{host}").to_bytes(8)[:5].hex(":")


def default_dpid(switch: str) -> int:
    return digest(switch)


def default_ports(neighbours: Iterable[str], taken: Collection[int]) -> dict[str, int]:
    """One switch's port towards each neighbour. Should two want the same, the later name takes the next free one."""
    ports: dict[str, int] = {}
    used = set(taken)
    for neighbour in sorted(neighbours):
        # Names that differ only in a final number, as those of large substrates do, never meet.
        stem = re.sub(r"[0-9]+$", "", neighbour)
        start = digest(stem) + int(neighbour[len(stem) :] or 0)
        candidates = (DEFAULT_PORTS[(start + step) % len(DEFAULT_PORTS)] for step in range(len(DEFAULT_PORTS)))
        ports[neighbour] = next(port for port in candidates if port not in used)
        used.add(ports[neighbour])
    return ports
