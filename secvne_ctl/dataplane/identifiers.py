"""The numbers that keep one network's rules apart from all others."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from secvne_ctl.dataplane.pipeline import LABELS, LINK_IDS, NETWORK_IDS
from secvne_ctl.model import Embedding, Hop, Rejected, Side, called
from secvne_ctl.model.caching import cached_property

Label = tuple[Hop, int]


@dataclass(frozen=True, eq=False)
class Identifiers:
    network: int
    """In the metadata, and the cookie of every flow."""
    links: tuple[int, ...]
    """One for each virtual link. It numbers the link's meters and groups."""
    labels: Mapping[tuple[int, Side, int], Mapping[Hop, int]]
    """For each path, by link index, side and path index: its label on each hop, in both directions."""

    @cached_property
    def all_labels(self) -> frozenset[Label]:
        return frozenset(label for path in self.labels.values() for label in path.items())

    def belong_to(self, embedding: Embedding) -> bool:
        labelled = {key: set(labels) for key, labels in self.labels.items()}
        return len(self.links) == len(embedding.links) and labelled == {k: set(way[2]) for k, way in _ways(embedding)}

    def without(self, kept: "Identifiers") -> "Identifiers":
        """The labels of the paths that `kept` does not have."""
        labels = {key: path for key, path in self.labels.items() if kept.all_labels.isdisjoint(path.items())}
        return Identifiers(self.network, (), labels)


class _Pool:
    """Hands out numbers in turn, so that one that was given back rests as long as possible."""

    def __init__(self, numbers: range, name: str) -> None:
        self._numbers = numbers
        self._name = name
        self._taken: set[int] = set()
        self._next = 0

    def take(self) -> int:
        if len(self._taken) == len(self._numbers):
            raise Rejected(f"all {len(self._numbers)} {self._name} are in use", proven=False)
        while (number := self._numbers[self._next % len(self._numbers)]) in self._taken:
            self._next += 1
        self._next += 1
        self._taken.add(number)
        return number

    def claim(self, number: int) -> None:
        if number in self._taken or number not in self._numbers:
            raise ValueError(f"{number} is not free among the {self._name}")
        self._taken.add(number)
        self._next = max(self._next, self._numbers.index(number) + 1)

    def give_back(self, number: int) -> None:
        self._taken.remove(number)


class Allocator:
    """Labels are local to a substrate link and swapped at each switch, so their 12 bits limit no more than a link."""

    def __init__(self) -> None:
        self._last_network = 0
        self._links = _Pool(LINK_IDS, "virtual link numbers")
        self._labels: dict[Hop, _Pool] = {}

    def allocate(self, embedding: Embedding, before: tuple[Embedding, Identifiers] | None = None) -> Identifiers:
        """All the numbers that an embedding needs, or Rejected and none.

        A network that was embedded `before` keeps its numbers, and the labels of each path that stays.
        """
        taken: list[tuple[_Pool, int]] = []

        def take(pool: _Pool) -> int:
            taken.append((pool, pool.take()))
            return taken[-1][1]

        known = {way: before[1].labels[key] for key, way in _ways(before[0])} if before else {}
        try:
            labels = {
                key: known.pop(way) if way in known else {hop: take(self._labels_on(hop)) for hop in way[2]}
                for key, way in _ways(embedding)
            }
            if before:
                return Identifiers(before[1].network, before[1].links, labels)
            links = tuple(take(self._links) for _ in embedding.links)
        except Rejected:
            for pool, number in taken:
                pool.give_back(number)
            raise
        self._last_network = self._last_network % len(NETWORK_IDS) + 1
        return Identifiers(self._last_network, links, labels)

    def claim(self, ids: Identifiers) -> None:
        """Take up numbers that an earlier run handed out. Raises ValueError if one is not free."""
        self._last_network = max(self._last_network, ids.network)
        for pool, number in self._numbers(ids):
            pool.claim(number)

    def release(self, ids: Identifiers) -> None:
        for pool, number in self._numbers(ids):
            pool.give_back(number)

    def _numbers(self, ids: Identifiers) -> Iterator[tuple[_Pool, int]]:
        yield from ((self._links, number) for number in ids.links)
        yield from ((self._labels_on(key), number) for key, number in ids.all_labels)

    def _labels_on(self, key: Hop) -> _Pool:
        if key not in self._labels:
            self._labels[key] = _Pool(LABELS, f"labels of substrate {called(key)}")
        return self._labels[key]


def _ways(embedding: Embedding) -> Iterator[tuple[tuple[int, Side, int], tuple[int, Side, tuple[Hop, ...], str]]]:
    """Each path's key, and what makes it the same path in another embedding: link, side, hops and first switch."""
    for link, route in enumerate(embedding.links):
        for side in Side:
            for number, path in enumerate(route.on(side)):
                yield (link, side, number), (link, side, tuple(path.hops), path.switches[0])
