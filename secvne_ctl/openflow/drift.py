"""Finds out what a switch really holds: when it connects, when others have changed it, and for an audit."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Callable, Mapping

from secvne_ctl.control.loop import Loop
from secvne_ctl.control.pacer import pieces
from secvne_ctl.dataplane import Identifiers
from secvne_ctl.openflow import messages
from secvne_ctl.openflow.compiler import PAGE_FLOWS
from secvne_ctl.openflow.entries import Entries, Unreadable, describe
from secvne_ctl.openflow.latches import is_latch
from secvne_ctl.openflow.readback import STRAY, Difference, Reader, by_network, differences, pages_of
from secvne_ctl.openflow.reconciler import RETRY_SECONDS, Reconciler
from secvne_ctl.openflow.session import REPLY_SECONDS, Session, SessionLost
from secvne_ctl.openflow.wiring import PROBE_COOKIE

NOTICE_SECONDS = 2.0
"""From the notice of a change to the reading, so that a series of changes is repaired as one."""
SWEEP_SECONDS = 600.0
"""Between readings of a switch that tells us of changes."""
POLL_SECONDS = 5.0
POLL_ENTRIES_PER_SECOND = 50
"""A switch that does not is read that often, or less often, so as to keep to this rate."""
AUDIT_SECONDS = 3.0
_MOST_NOTICED = 1000

_InFlux = Mapping[str, set[Identifiers]]


def _drift(wrong: list[Difference], found: Mapping[str, Entries]) -> list[Difference]:
    """A switch may learn a latch once more just as its rules go. That has no effect, and is removed without a word."""
    return [each for each in wrong if each.kind != "stray" or not is_latch(each.key, found[each.network][each.key])]


class DriftDetector:
    def __init__(self, reconciler: Reconciler, session: Session, loop: Loop, shared: bool) -> None:
        self._reconciler = reconciler
        self._session = session
        self._loop = loop
        self._shared = shared
        self._is_subscribed = self._is_started = False
        self._reading = asyncio.Lock()
        self._noticed = asyncio.Event()
        self._cookies: set[int] = set()  # that others have used

    async def start(self) -> None:
        """Read the switch for the first time, and give the reconciler what it holds."""
        # Another app may change our rules over our own connection, of which a switch tells nobody.
        if not self._shared:
            self._session.on_changes, inbox = self._notice, self._session.inbox()
            await self._session.exchange(messages.subscribe(inbox.xid))
            self._is_subscribed = not inbox.refusal
        while not self._is_started:
            try:
                await self._reconciler.start_from(await self._read(REPLY_SECONDS, {}))
                self._is_started = True
            except Unreadable as error:
                self._reconciler.refuse_all(f"switch {self._reconciler.switch}: {error}")
                await asyncio.sleep(RETRY_SECONDS)

    async def run(self) -> None:
        unverified: set[str] | None = None  # the networks that were changing during each reading since a notice
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(POLL_SECONDS if unverified else self._seconds_between_readings()):
                    await self._noticed.wait()
                await asyncio.sleep(NOTICE_SECONDS)
                unverified = set(self._reconciler.owners())
            self._noticed.clear()
            with contextlib.suppress(Unreadable):
                skipped = await self._repair()
                unverified = unverified and unverified & skipped

    async def audit(self) -> list[Difference]:
        """Where the switch departs from its goals. Raises Unreadable."""
        try:
            async with asyncio.timeout(AUDIT_SECONDS):
                await self._reconciler.is_idle.wait()
            async with self._survey(AUDIT_SECONDS) as (found, in_flux):
                return _drift(await self._compare(self._reconciler.wanted, found, in_flux), found)
        except TimeoutError:
            raise Unreadable(
                "it has not confirmed its last change" if self._is_started else "it has not been given its rules yet"
            ) from None
        except SessionLost as lost:
            raise Unreadable(str(lost)) from None

    def _seconds_between_readings(self) -> float:
        entries = sum(len(self._reconciler.held(uid)) for uid in self._reconciler.owners())
        return max(SWEEP_SECONDS if self._is_subscribed else POLL_SECONDS, entries / POLL_ENTRIES_PER_SECOND)

    def _notice(self, cookies: list[int]) -> None:
        if len(self._cookies) < _MOST_NOTICED:
            self._cookies.update(cookies)
        self._noticed.set()

    async def _repair(self) -> set[str]:
        """Returns the networks that it could not check."""
        async with self._survey(REPLY_SECONDS) as (found, in_flux):
            self._cookies.clear()
            wrong = await self._compare(self._reconciler.held, found, in_flux)
            if drift := _drift(wrong, found):
                what = f"{len(drift)} rules differ, such as the {drift[0].kind} {describe(drift[0].key)}"
                self._loop.log(logging.WARNING, f"switch {self._reconciler.switch}: {what}; repairing it")
            skipped = set(in_flux)
            for uid in {each.network for each in wrong}:
                self._reconciler.correct(uid, found.get(uid, {}))
            return skipped

    @contextlib.asynccontextmanager
    async def _survey(self, seconds: float) -> AsyncIterator[tuple[dict[str, Entries], _InFlux]]:
        """Gives what the switch holds, and the networks that changed meanwhile, of which that says nothing."""
        async with self._reading:
            with self._reconciler.watching() as in_flux:
                yield await self._read(seconds, in_flux), in_flux

    async def _read(self, seconds: float, in_flux: _InFlux) -> dict[str, Entries]:
        reconciler, reader = self._reconciler, Reader(self._session, self._loop.pacer, self._shared, seconds)
        # With every reading, since a switch tells nobody when someone else sets that back.
        self._session.send(messages.match_first_fragments(self._session.inbox().xid))
        async with reconciler.changing:
            sizes = {uid: len(reconciler.held(uid)) for uid in reconciler.owners()}
            count, others = await reader.count_flows(), await reader.groups_and_meters()

        pages = dict.fromkeys((0, PROBE_COOKIE, *self._cookies), PAGE_FLOWS)
        for piece in pieces(reconciler.deployments(), 100):
            pages.update(page for each in piece for page in pages_of(each, reconciler.switch))
            await self._loop.pacer.pause()

        async def filed(flows: Entries) -> dict[str, Entries]:
            return await self._loop.pacer.run(by_network({**reconciler.owners(), **in_flux}, flows, others))

        found = await filed(await reader.pages(pages) if count else {})
        accounted = sum(sizes.get(uid, 0) if uid in in_flux else len(found.get(uid, ())) for uid in {*sizes, *found})
        if accounted != count + len(others):
            found = await filed(await reader.all_flows())
        for uid, entries in found.items():
            reconciler.report_switchovers(uid, entries)
            await self._loop.pacer.pause()
        return found

    async def _compare(
        self, expected: Callable[[str], Entries], found: Mapping[str, Entries], in_flux: _InFlux
    ) -> list[Difference]:
        result, strays = [], dict(found.get(STRAY, {}))
        for uid in [*self._reconciler.owners().keys() - {STRAY}, STRAY]:
            there = strays if uid == STRAY else found.get(uid, {})
            if uid not in in_flux and there != expected(uid):
                result += await self._loop.pacer.run(differences(uid, dict(expected(uid)), there, strays))
            await self._loop.pacer.pause()
        return [each for each in result if each.network not in in_flux]
