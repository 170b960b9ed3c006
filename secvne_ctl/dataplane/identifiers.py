"""The numbers that keep one network's rules apart from all others."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import reduce
from operator import or_

from secvne_ctl.dataplane.pipeline import LABELS, LINK_IDS, NETWORK_IDS
from secvne_ctl.model import DETOUR, ROLES, Embedding, Hop, Rejected, Role, Side, called, side_of
from secvne_ctl.model.caching import cached_property

Label = tuple[Hop, int]


@dataclass(frozen=True, eq=False)
class Identifiers:
    network: int
    """In the metadata, and the cookie of every flow."""
    links: tuple[int, ...]
    """One for each virtual link. It numbers the link's meters and groups."""
    labels: Mapping[tuple[int, Role, int], Mapping[Hop, int]]
    """For each path, by link index, role and path index: its label on each hop, in both directions."""

    @cached_property
    def all_labels(self) -> frozenset[Label]:
        return frozenset(label for path in self.labels.values() for label in path.items())

    def belong_to(self, embedding: Embedding) -> bool:
        """Whether these are its numbers. Format 3 of the store had no labels for detours."""
        labelled = {key: set(labels) for key, labels in self.labels.items()}
        needed = {key: set(way[2]) for key, way in _ways(embedding) if key[1] is not DETOUR or key in labelled}
        return len(self.links) == len(embedding.links) and labelled == needed

    def without(self, kept: "Identifiers") -> "Identifiers":
        """The numbers that `kept` does not have."""
        labels = {key: path for key, path in self.labels.items() if kept.all_labels.isdisjoint(path.items())}
        return Identifiers(self.network, () if kept.network == self.network else self.links, labels)


UNNUMBERED = Identifiers(0, (), {})
"""For an embedding that has yet to get its numbers."""


@dataclass(frozen=True, slots=True)
class _Pool:
    """Hands out numbers in rotation, so that one that was given back rests as long as possible."""

    numbers: range
    name: str
    taken: int = 0
    """A bit for each number."""
    last: int = 0

    def next_free(self, avoided: int = 0) -> int:
        """One of those `avoided`, which has a bit for each, only if there is no other."""
        free = (1 << self.numbers.stop) - (1 << self.numbers.start) & ~self.taken
        if not free:
            raise Rejected(f"all {len(self.numbers)} {self.name} are in use", proven=False)
        free = free & ~avoided or free
        free = free >> self.last + 1 << self.last + 1 or free
        return (free & -free).bit_length() - 1

    def taking(self, number: int, last: int) -> "_Pool":
        if number not in self.numbers or self.taken >> number & 1:
            raise ValueError(f"{number} is not free among the {self.name}")
        return _Pool(self.numbers, self.name, self.taken | 1 << number, last)

    def freeing(self, number: int) -> "_Pool":
        return _Pool(self.numbers, self.name, self.taken & ~(1 << number), self.last)


class Allocator:
    """Labels are local to a substrate link and swapped at each switch, so their 12 bits limit no more than a link.

    While there are enough, no two links share one. A frame on a wrong cable then matches no rule, controller or not.
    """

    def __init__(self) -> None:
        self.last_network = 0
        self._pools: dict[Hop | None, _Pool] = {}  # each link's labels; under None, the virtual links' numbers

    def copy(self) -> "Allocator":
        other = Allocator()
        other.last_network, other._pools = self.last_network, self._pools.copy()
        return other

    def allocate(self, embedding: Embedding, before: tuple[Embedding, Identifiers] | None = None) -> Identifiers:
        """All the numbers that an embedding needs, or Rejected and none.

        A network that was embedded `before` keeps its numbers, and the labels of each path that stays.
        """
        drawn: dict[Hop | None, _Pool] = {}
        in_use = reduce(or_, (pool.taken for key, pool in self._pools.items() if key), 0)

        def take(key: Hop | None) -> int:
            nonlocal in_use
            pool = drawn.get(key) or self._pool(key)
            drawn[key] = pool.taking(number := pool.next_free(in_use if key else 0), last=number)
            in_use |= 1 << number if key else 0
            return number

        had = before[1].labels if before else {}
        known = {way: had[key] for key, way in _ways(before[0]) if key in had} if before else {}
        labels = {
            key: known.pop(way) if way in known else {hop: take(hop) for hop in way[2]} for key, way in _ways(embedding)
        }
        links = before[1].links if before else tuple(take(None) for _ in embedding.links)
        self._pools.update(drawn)
        if before:
            return Identifiers(before[1].network, links, labels)
        self.last_network = self.last_network % len(NETWORK_IDS) + 1
        return Identifiers(self.last_network, links, labels)

    def claim(self, ids: Identifiers) -> None:
        """Take up numbers that an earlier run handed out. Raises ValueError if one is not free."""
        self.last_network = max(self.last_network, ids.network)
        for key, number in _numbers(ids):
            pool = self._pool(key)
            self._pools[key] = pool.taking(number, last=max(pool.last, number))

    def release(self, ids: Identifiers) -> None:
        for key, number in _numbers(ids):
            self._pools[key] = self._pools[key].freeing(number)

    def _pool(self, key: Hop | None) -> _Pool:
        if key in self._pools:
            return self._pools[key]
        return _Pool(LABELS, f"labels of substrate {called(key)}") if key else _Pool(LINK_IDS, "virtual link numbers")


def _numbers(ids: Identifiers) -> Iterator[tuple[Hop | None, int]]:
    yield from ((None, number) for number in ids.links)
    yield from ids.all_labels


def _ways(embedding: Embedding) -> Iterator[tuple[tuple[int, Role, int], tuple[int, Side, tuple[Hop, ...], str]]]:
    """Each path's key, and what makes it the same path in another embedding: link, side, hops and first switch.

    So a detour that becomes the working path keeps its labels, and its traffic.
    """
    for link, route in enumerate(embedding.links):
        for role in ROLES:
            for number, path in enumerate(route.on(role)):
                yield (link, role, number), (link, side_of(role), tuple(path.hops), path.switches[0])
