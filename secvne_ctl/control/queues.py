"""Queues as values: each change gives a new one, and shares the rest with the old."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar, cast

from rpds import HashTrieMap, Queue

T = TypeVar("T")


# The type stubs of rpds have these two methods wrong.


def peek(queue: "Queue[T]") -> T:
    return cast(T, cast(Any, queue).peek())


def pop(queue: "Queue[T]") -> "tuple[T, Queue[T]]":
    return peek(queue), cast(Any, queue).dequeue()


@dataclass(frozen=True)
class FairQueue(Generic[T]):
    """Goes round the tenants that wait, so that a long queue holds up only its own tenant."""

    tenants: "Queue[Hashable]" = field(default_factory=Queue)
    waiting: "HashTrieMap[Hashable, Queue[T]]" = field(default_factory=HashTrieMap)

    def __bool__(self) -> bool:
        return bool(self.waiting)

    def push(self, tenant: Hashable, item: T) -> "FairQueue[T]":
        tenants = self.tenants if tenant in self.waiting else self.tenants.enqueue(tenant)
        return FairQueue(tenants, self.waiting.insert(tenant, self.waiting.get(tenant, Queue()).enqueue(item)))

    def first(self) -> T:
        return peek(self.waiting[peek(self.tenants)])

    def without_first(self) -> "FairQueue[T]":
        """Its tenant goes behind all others, also those that came while it was served."""
        tenant, tenants = pop(self.tenants)
        if rest := pop(self.waiting[tenant])[1]:
            return FairQueue(tenants.enqueue(tenant), self.waiting.insert(tenant, rest))
        return FairQueue(tenants, self.waiting.remove(tenant))


@dataclass(frozen=True)
class NameQueue:
    """Holds each name once. The lowest rank goes first, and within a rank the first to come."""

    ranks: "HashTrieMap[str, int]" = field(default_factory=HashTrieMap)
    queues: "HashTrieMap[int, Queue[str]]" = field(default_factory=HashTrieMap)

    def __bool__(self) -> bool:
        return bool(self.ranks)

    def __contains__(self, name: str) -> bool:
        return name in self.ranks

    def push(self, name: str, rank: int = 0) -> "NameQueue":
        if self.ranks.get(name, rank + 1) <= rank:
            return self
        queue = self.queues.get(rank, Queue()).enqueue(name)
        return NameQueue(self.ranks.insert(name, rank), self.queues.insert(rank, queue))

    def pop(self) -> "tuple[str, int, NameQueue]":
        queues = self.queues
        while True:
            name, rest = pop(queues[rank := min(queues)])
            queues = queues.insert(rank, rest) if rest else queues.remove(rank)
            # A name that has moved up to a lower rank leaves its old place behind.
            if self.ranks.get(name) == rank:
                return name, rank, NameQueue(self.ranks.remove(name), queues)
