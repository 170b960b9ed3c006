"""Checks that each open link carries a host's largest frame under its label. OpenFlow reports no MTU."""

import asyncio
import random
import secrets
from collections import defaultdict

from secvne_ctl.control.effects import OpenLinks
from secvne_ctl.control.loop import Loop
from secvne_ctl.control.probes import MtuChecked, PortId
from secvne_ctl.control.state import State
from secvne_ctl.openflow import messages
from secvne_ctl.openflow.session import Session
from secvne_ctl.openflow.wiring import SECRET_BYTES, CaughtProbe, probe_frame

RECHECK_SECONDS, RETRY_SECONDS = 10.0, 2.0
"""At most so long between two checks of a link that fits, and of one that does not."""
_NEW_LINKS_A_SECOND, _LINKS_A_SECOND = 100, 5
"""The pace of the first checks and of later ones, which a large substrate would otherwise exceed."""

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
        # At random times, so that links that have opened together are not checked together.
        await asyncio.sleep(random.uniform(0, len(self._state.substrate.links) / _NEW_LINKS_A_SECOND))
        while key := self._state.substrate.links_at.get(sender.switch, {}).get(sender.number):
            if (key, sender.switch) not in self._state.health.narrow:
                if (fits := await self._fits(sender.number, session, with_small=True)) is False:
                    self._loop.dispatch(MtuChecked(sender, fits=False))
            # A single probe, since more would count as loss.
            elif fits := await self._fits(sender.number, session, with_small=False):
                self._loop.dispatch(MtuChecked(sender, fits=True))
            pause = max(RECHECK_SECONDS, len(self._state.substrate.links) / _LINKS_A_SECOND) if fits else RETRY_SECONDS
            await asyncio.sleep(pause * random.uniform(0.5, 1))

    async def _fits(self, port: int, session: Session, with_small: bool) -> bool | None:
        """Whether a full-size frame crosses. None if no small ones show that it should have, as over a cut link."""
        large, small = secrets.token_bytes(SECRET_BYTES), secrets.token_bytes(SECRET_BYTES)
        frames = [full_size := probe_frame(large, self._state.substrate.link_mtu)]
        self._arrivals |= {large: [], small: []}
        try:
            for _ in range(_ROUNDS):
                if frames:
                    xid = session.inbox().xid
                    # Waiting for the switch keeps a busy one from being sent ever more.
                    await session.send(b"".join(messages.packet_out(xid, port, frame) for frame in frames))
                await asyncio.sleep(_PAUSE_SECONDS)
                if self._arrivals[large] or len(self._arrivals[small]) >= _EVIDENCE:
                    return bool(self._arrivals[large])
                frames = [full_size, probe_frame(small)] if with_small else []
            return None
        finally:
            del self._arrivals[large], self._arrivals[small]

    @property
    def _state(self) -> State:
        """Read anew each time, lest every sleeping task keep an old one alive."""
        assert self._loop.state
        return self._loop.state
