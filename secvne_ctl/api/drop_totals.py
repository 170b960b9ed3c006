"""The frames that each network has dropped, added up over its switches and its updates, for the metrics."""

import asyncio
import contextlib
import time
from collections import Counter
from collections.abc import Mapping
from functools import cache

from secvne_ctl.control.pacer import pieces
from secvne_ctl.dataplane import Deployment
from secvne_ctl.dataplane.pipeline import Drop
from secvne_ctl.openflow.drops import DropReader
from secvne_ctl.openflow.entries import Unreadable
from secvne_ctl.openflow.session import SessionLost
from secvne_ctl.openflow.switches import Connection
from secvne_ctl.service.service import Service

WAIT_SECONDS = 0.5
"""How long a scrape waits for the switches. What they say later is in the next one."""
READS_PER_SECOND = 500
"""A read is of one network on one switch. However often the metrics are scraped, there are no more."""

Totals = Mapping[str, Counter[Drop]]
"""By the network's uid. Those that have dropped nothing are left out."""


async def drop_totals(service: Service) -> Totals:
    return await asyncio.wrap_future(service.loop.run(_collector(service).collect()))


@cache
def _collector(service: Service) -> "_Collector":
    return _Collector(service)


class _Collector:
    """It belongs to the controller's loop, and reads the switches only when asked."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._totals: dict[str, Counter[Drop]] = {}
        self._last: dict[str, dict[int, Counter[Drop]]] = {}  # by switch, and the network's number
        self._readings: dict[str, asyncio.Task[None]] = {}
        self._rests_until = 0.0

    async def collect(self) -> Totals:
        if time.monotonic() >= self._rests_until:
            self._rests_until, started = time.monotonic(), []
            for switch in self._service.state.substrate.nodes.keys() - self._readings.keys():
                if connection := self._service.switches.connection(switch):
                    started.append(task := asyncio.create_task(self._read(switch, connection)))
                    self._readings[switch] = task
            if started:
                await asyncio.wait(started, timeout=WAIT_SECONDS)
        if self._totals:
            present = {network.uid for network in self._service.state.networks.values()}
            self._totals = {uid: total for uid, total in self._totals.items() if uid in present}
        return dict(self._totals)

    async def _read(self, switch: str, connection: Connection) -> None:
        pacer, hosting = self._service.loop.pacer, list[Deployment]()
        try:
            await pacer.pause()
            for piece in pieces(connection.reconciler.deployments(), 200):
                hosting += (each for each in piece if each.has_hosts_at(switch))
                await pacer.pause()
            # A switch that has only just called has no goals yet, but may still have its counts.
            if not hosting:
                return
            self._rests_until += len(hosting) / READS_PER_SECOND
            with contextlib.suppress(SessionLost, Unreadable):
                counts = await DropReader(switch, connection.session, pacer).totals(hosting)
                last, self._last[switch] = self._last.get(switch, {}), counts
                for piece in pieces((each for each in hosting if each.ids.network in counts), 50):
                    for each in piece:
                        self._add(each.uid, last.get(each.ids.network, Counter()), counts[each.ids.network])
                    await pacer.pause()
        finally:
            del self._readings[switch]

    def _add(self, uid: str, before: Counter[Drop], now: Counter[Drop]) -> None:
        # A count that has fallen is of a switch that has lost its rules, and started again.
        added = Counter({why: count - before[why] if count >= before[why] else count for why, count in now.items()})
        self._totals[uid] = self._totals.get(uid, Counter()) + added
