"""Checks that each open link carries a host's largest frame under its label. OpenFlow reports no MTU."""

import asyncio
import secrets
from collections import defaultdict

from secvne_ctl.control.effects import OpenLinks
from secvne_ctl.control.loop import Loop
from secvne_ctl.control.probes import MtuChecked, PortId
from secvne_ctl.openflow import messages
from secvne_ctl.openflow.session import Session
from secvne_ctl.openflow.wiring import SECRET_BYTES, CaughtProbe, probe_frame

RECHECK_SECONDS, RETRY_SECONDS = 10.0, 2.0
"""Between two checks of a link that fits, and of one that does not."""

_PAUSE_SECONDS = 0.05
_ROUNDS = 40
_EVIDENCE = 10
"""So many small probes must arrive, and no large one, lest a lossy link pass for a narrow one."""


class MtuProbes:
    def __init__(self, loop: Loop) -> None:
        self._loop = loop
        self._tasks: defaultdict[str, dict[str, asyncio.Task[None]]] = defaultdict(dict)  # by switch and neighbour
        self._arrivals: dict[bytes, list[CaughtProbe]] = {}  # by the secrets that are under way

    def watch(self, effect: OpenLinks, session: Session) -> None:
        """Check the links that have opened, from now on, and no longer those that have closed."""
        tasks = self._tasks[effect.switch]
        for neighbour, port in effect.ports.items():
            if neighbour in tasks:
                tasks.pop(neighbour).cancel()
            if port is not None:
                tasks[neighbour] = self._loop.spawn(self._keep_checking(PortId(effect.switch, port), session))

    def forget(self, switch: str) -> None:
        for task in self._tasks.pop(switch, {}).values():
            task.cancel()

    def note(self, probe: CaughtProbe) -> None:
        """On os-ken's thread."""
        self._arrivals.get(probe.secret, []).append(probe)

    async def _keep_checking(self, sender: PortId, session: Session) -> None:
        while (state := self._loop.state) and (
            key := state.substrate.links_at.get(sender.switch, {}).get(sender.number)
        ):
            is_narrow = (key, sender.switch) in state.health.narrow
            # One that is known to be narrow gets a single probe, since more would count as loss.
            fits = await self._fits(sender.number, session, state.substrate.link_mtu, is_quick=is_narrow)
            if (is_narrow and fits) or (not is_narrow and fits is False):
                self._loop.dispatch(MtuChecked(sender, fits))
            await asyncio.sleep(RECHECK_SECONDS if fits else RETRY_SECONDS)

    async def _fits(self, port: int, session: Session, mtu: int, is_quick: bool) -> bool | None:
        """Whether a frame of that size crosses. None if nothing tells, as over a link that is cut."""
        large, small = secrets.token_bytes(SECRET_BYTES), secrets.token_bytes(SECRET_BYTES)
        frames = [probe_frame(large, mtu)]
        self._arrivals |= {large: [], small: []}
        try:
            for _ in range(_ROUNDS):
                if frames:
                    xid = session.inbox().xid
                    session.send(b"".join(messages.packet_out(xid, port, frame) for frame in frames))
                await asyncio.sleep(_PAUSE_SECONDS)
                if self._arrivals[large] or len(self._arrivals[small]) >= _EVIDENCE:
                    return bool(self._arrivals[large])
                frames = [] if is_quick else [probe_frame(large, mtu), probe_frame(small)]
            return None
        finally:
            del self._arrivals[large], self._arrivals[small]
