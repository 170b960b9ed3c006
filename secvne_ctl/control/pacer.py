"""Shares an event loop between urgent and bulk work."""

import asyncio
import time
from collections.abc import Generator, Iterable, Iterator
from itertools import islice
from typing import TypeVar, cast

SLICE_SECONDS = 0.001

T = TypeVar("T")
Paced = Generator[None, None, T]
"""Long work that yields now and then, to let other work go first."""


def pieces(items: Iterable[T], size: int) -> Iterator[list[T]]:
    source = iter(items)
    while piece := list(islice(source, size)):
        yield piece


class Pacer:
    """Bulk tasks call `pause` between small pieces. Together they get one slice in each round of the event loop.

    So whatever else is ready waits for one slice at most, however many bulk tasks there are.
    """

    def __init__(self) -> None:
        self._queue = asyncio.Lock()
        self._slice: tuple[object, float] = None, 0.0

    async def pause(self) -> None:
        task, (holder, until) = asyncio.current_task(), self._slice
        if task is not holder or time.monotonic() > until:
            async with self._queue:
                await asyncio.sleep(0)
                self._slice = task, time.monotonic() + SLICE_SECONDS

    async def run(self, work: Paced[T]) -> T:
        while True:
            try:
                next(work)
            except StopIteration as end:
                return cast(T, end.value)
            await self.pause()
