"""One connection to a switch, with two lanes: what is urgent goes at once, and bulk goes a window at a time."""

import asyncio
import itertools
import queue
import random
import threading
import time
from collections.abc import Callable, Iterable
from typing import Any
from weakref import WeakValueDictionary

from os_ken.ofproto import ofproto_v1_3 as ofp

from secvne_ctl.control.pacer import Pacer
from secvne_ctl.openflow import messages

REPLY_SECONDS = 30.0
QUEUEING_SECONDS = 0.008
"""How long a window of bulk should keep the channel and the switch busy. Urgent messages wait for one at most."""
_LEAST_WINDOW, _MOST_WINDOW = 2**12, 2**18


class SessionLost(Exception):
    """The connection has closed, or the switch has stopped answering."""


class Inbox:
    """The replies to the messages with one xid. It receives them for as long as someone holds it."""

    def __init__(self, xid: int) -> None:
        self.xid = xid
        self.replies: list[bytes] = []

    @property
    def refusal(self) -> str | None:
        return next(filter(None, map(messages.refusal, self.replies)), None)


class Session:
    """It belongs to the event loop. One thread writes to the socket for it, and os-ken's reads."""

    def __init__(self, datapath: Any, pacer: Pacer) -> None:
        self.is_closed = False
        self.on_changes: Callable[[list[int]], None] = lambda _: None
        """Is given the cookies of what others have changed."""
        self.claim_packet_in: Callable[[bytes], bool] = lambda _: False
        """Is offered each on os-ken's thread, and says whether it has taken it."""
        self._datapath = datapath
        self._pacer = pacer
        self._loop = asyncio.get_running_loop()
        # Other apps on this connection count from anywhere too.
        self._xids = itertools.count(random.randrange(2**31) + 1)
        self._inboxes: WeakValueDictionary[int, Inbox] = WeakValueDictionary()
        self._barriers: dict[int, asyncio.Future[float | None]] = {}
        self._outgoing: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._bulk = asyncio.Lock()
        self._asked_at = self._written_at = 0.0  # of the first question since the switch last owed no answer
        self._window = float(_LEAST_WINDOW)
        datapath.socket.claim = self._claim
        threading.Thread(target=self._write, name="switch", daemon=True).start()

    def close(self) -> None:
        self.is_closed = True
        self._datapath.hang_up()
        self._outgoing.put(None)
        for xid in list(self._barriers):
            self._arrived(xid, None)

    @property
    def silence(self) -> float:
        """For how many seconds the switch has sent nothing, although it owes an answer."""
        wire = self._datapath.socket
        # On a busy machine, our own threads may be the ones that are late.
        if not self._barriers or self._written_at < self._asked_at or wire.has_unread:
            return 0
        return time.monotonic() - max(self._written_at, float(wire.received_at))

    def inbox(self) -> Inbox:
        inbox = Inbox(self._next_xid())
        self._inboxes[inbox.xid] = inbox
        return inbox

    def send(self, data: bytes = b"") -> asyncio.Future[float | None]:
        """Send at once. The future has the time at which the switch had dealt with it, or None if it never will."""
        xid, done = self._barrier()
        self._outgoing.put(data + messages.barrier(xid))
        if self.is_closed:
            self._arrived(xid, None)
        return done

    async def exchange(self, data: bytes, seconds: float = REPLY_SECONDS) -> float:
        """Send at once, and wait until the switch has dealt with it. Returns the time of its answer."""
        await asyncio.wait([done := self.send(data)], timeout=seconds)
        if not done.done():
            raise SessionLost(f"no answer in {seconds:.0f} s")
        if (answered := done.result()) is None:
            raise SessionLost("the connection closed")
        return answered

    async def transfer(
        self, bulk: Iterable[tuple[bytes, int]], seconds: float = REPLY_SECONDS, at_once: int = 0
    ) -> None:
        """Send messages, each with the bytes that it or its reply will take, and wait until all are dealt with.

        The first `at_once` bytes go in one window, however small windows are.
        """
        window, size = list[bytes](), 0
        for message, weight in bulk:
            if window and size + weight > max(self._window, at_once):
                await self._send_window(window, size, seconds)
                window, size, at_once = [], 0, 0
            window.append(message)
            size += weight
            if len(window) % 128 == 0:
                await self._pacer.pause()
        if window:
            await self._send_window(window, size, seconds)

    async def _send_window(self, window: list[bytes], size: int, seconds: float) -> None:
        async with self._bulk:
            # Between a barrier before it and one after it, the window has the channel and the switch to itself.
            xid, began = self._barrier()
            ended = await self.exchange(b"".join([messages.barrier(xid), *window]), seconds)
        queueing = ended - (await began or ended)
        if size > self._window / 2:
            growth = QUEUEING_SECONDS / max(queueing, QUEUEING_SECONDS / 2)
            self._window = min(max(self._window * growth, _LEAST_WINDOW), _MOST_WINDOW)
        await self._pacer.pause()

    def _barrier(self) -> tuple[int, asyncio.Future[float | None]]:
        if not self._barriers:
            self._asked_at = time.monotonic()
        done = self._barriers[xid := self._next_xid()] = self._loop.create_future()
        return xid, done

    def _next_xid(self) -> int:
        return next(self._xids) % (2**32 - 1) + 1

    def _arrived(self, xid: int, at: float | None) -> None:
        if (done := self._barriers.pop(xid, None)) and not done.done():
            done.set_result(at)

    def _write(self) -> None:
        try:
            while (data := self._outgoing.get()) is not None:
                if self._written_at < self._asked_at:
                    self._written_at = time.monotonic()
                self._datapath.socket.sendall(data)
        except OSError:
            # Part of a message may have gone out, so the connection is of no more use.
            self._datapath.hang_up()

    def _claim(self, kind: int, xid: int, message: bytes) -> bool:
        """On os-ken's thread: take what is ours."""
        if kind == ofp.OFPT_PACKET_IN:
            return self.claim_packet_in(message)
        if kind not in messages.REPLY_TYPES:
            return False
        if xid in self._barriers:
            self._loop.call_soon_threadsafe(self._arrived, xid, self._datapath.socket.received_at)
        elif (cookies := messages.changes_by_others(message)) is not None:
            if cookies:
                self._loop.call_soon_threadsafe(self.on_changes, cookies)
        elif inbox := self._inboxes.get(xid):
            inbox.replies.append(message)
        else:
            return False
        return True
