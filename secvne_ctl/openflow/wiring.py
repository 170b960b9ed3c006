"""Sends wiring probes, and reports where each comes out. What that means is for the core to judge."""

import secrets
import struct
from typing import NamedTuple

from os_ken.ofproto import ofproto_v1_3 as ofp

from secvne_ctl.control.loop import Loop
from secvne_ctl.control.probes import PortId, SendWiringProbes, WiringProbeArrived
from secvne_ctl.dataplane.pipeline import cookie
from secvne_ctl.dataplane.wiring import PROBE_SOURCE, PROBE_TYPE, probe_rule
from secvne_ctl.openflow import messages
from secvne_ctl.openflow.entries import Entries, flow_key, flow_value
from secvne_ctl.openflow.ports import Ports
from secvne_ctl.openflow.session import Session

PROBE_COOKIE = cookie(0)
SECRET_BYTES = 16

_COPIES = 3
"""Lest a lossy link pass for one that leads nowhere."""
# To the address of LLDP, which no bridge passes on.
_HEADER = bytes.fromhex("0180c200000e" + PROBE_SOURCE.replace(":", "")) + PROBE_TYPE.to_bytes(2)
_PACKET_IN = struct.Struct("!16xQ2xH4xI")
"""Its cookie, the length of its match, and the first field of that, which is the port."""


def probe_entries(ports: Ports) -> Entries:
    """A probe is caught at any port but a host's, so a tenant can send the controller nothing."""
    return {flow_key(rule): flow_value(rule, PROBE_COOKIE) for rule in map(probe_rule, ports.not_for_hosts)}


def probe_frame(secret: bytes, mtu: int = 0) -> bytes:
    """Padded to be the largest frame of a link with that MTU."""
    return _HEADER + secret.ljust(mtu, b"\0")


class CaughtProbe(NamedTuple):
    port: int
    secret: bytes


def probe_in(packet_in: bytes) -> CaughtProbe | None:
    """None if it is not from a rule of ours."""
    if len(packet_in) < _PACKET_IN.size:
        return None
    its_cookie, match_bytes, port = _PACKET_IN.unpack_from(packet_in)
    start = ofp.OFP_PACKET_IN_SIZE - ofp.OFP_MATCH_SIZE + match_bytes + -match_bytes % 8 + 2 + len(_HEADER)
    return CaughtProbe(port, packet_in[start : start + SECRET_BYTES]) if its_cookie == PROBE_COOKIE else None


class WiringProbes:
    """Each check of a link has a random secret for each end, which nobody can know without being on that cable."""

    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._secrets: dict[PortId, tuple[int, bytes]] = {}  # with the number of the check
        self._senders: dict[bytes, tuple[PortId, int]] = {}

    def send(self, effect: SendWiringProbes, session: Session) -> None:
        xid = session.inbox().xid
        frames = (
            (port, probe_frame(self._secret(PortId(effect.switch, port), n))) for port, n in effect.checks.items()
        )
        session.send(b"".join(_COPIES * messages.packet_out(xid, port, frame) for port, frame in frames))

    def note(self, switch: str, probe: CaughtProbe) -> None:
        """On os-ken's thread. A probe without a present secret never reaches the loop."""
        if sent := self._senders.get(probe.secret):
            self._loop.post(WiringProbeArrived(*sent, PortId(switch, probe.port)))

    def _secret(self, sender: PortId, check: int) -> bytes:
        number, secret = self._secrets.get(sender, (None, b""))
        if number != check:
            self._senders.pop(secret, None)
            secret = secrets.token_bytes(SECRET_BYTES)
            self._secrets[sender], self._senders[secret] = (check, secret), (sender, check)
        return secret
