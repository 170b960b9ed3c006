"""Who has reserved what."""

import copy
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import replace

from secvne_ctl.model.amounts import TOLERANCE, from_units, to_units
from secvne_ctl.model.embedding import Embedding, Route, Side
from secvne_ctl.model.request import Request
from secvne_ctl.model.substrate import Hop, Link, Resource, Substrate, Switch


class Overbooked(Exception):
    """A reservation does not fit in what is left."""


def link_loads(routes: Sequence[Route], sides: Iterable[Side] = tuple(Side)) -> Counter[Hop]:
    """The units of bandwidth that these routes take on each link, while any one of these sides serves.

    The two sides share a link only if one was rerouted with nowhere else to go. They never carry traffic at once.
    """
    most = Counter[Hop]()
    for side in sides if any(route.backup for route in routes) else (Side.WORKING,):
        loads = Counter[Hop]()
        for path in (path for route in routes for path in (route.on(side) or route.working) + route.detour):
            loads.update(dict.fromkeys(path.hops, to_units(path.bw)))
        most = most | loads if most else loads
    return most


class Ledger:
    """The CPU and bandwidth reserved on one substrate, by request name. It counts in integers, so it cannot drift."""

    def __init__(self, substrate: Substrate) -> None:
        self._substrate = substrate
        self._reservations: dict[str, Counter[Resource]] = {}
        self._used: Counter[Resource] = Counter()
        self._overfull: set[Resource] = set()
        # With what was left when `residual` last ran, and what has changed since.
        self._nodes, self._links = dict(substrate.nodes), dict(substrate.links)
        self._changed: set[Resource] = set()

    def copy(self, substrate: Substrate | None = None) -> "Ledger":
        """An independent ledger with the same reservations, on an edited substrate if one is given."""
        other = copy.copy(self)
        vars(other).update({name: value.copy() for name, value in vars(self).items() if isinstance(value, dict | set)})
        if substrate:
            other._substrate, other._nodes, other._links = substrate, dict(substrate.nodes), dict(substrate.links)
            other._note_changes(other._used)
        return other

    def reserve(self, request: Request, embedding: Embedding) -> None:
        """Reserve all that an embedding needs, or nothing."""
        if request.name in self._reservations:
            raise ValueError(f"{request.name} already has a reservation")
        self.check(request, embedding)
        self.enter(request, embedding)

    def check(self, request: Request, embedding: Embedding) -> None:
        """Raise Overbooked unless the embedding fits in what is left, with what the request has already."""
        own = self._reservations.get(request.name, Counter())
        for resource, units in self._needs(request, embedding).items():
            if units > own[resource] and self._exceeds(resource, self._used[resource] - own[resource] + units):
                raise Overbooked(f"{request.name} does not fit on {resource}")

    def enter(self, request: Request, embedding: Embedding, *others: tuple[Request, Embedding]) -> None:
        """Make this the request's reservation, whether it fits or not: a substrate can shrink under its networks.

        The `others` may carry its traffic instead, so each resource is reserved for whichever needs the most.
        """
        self._used.subtract(before := self._reservations.get(request.name, Counter()))
        needs = self._reservations[request.name] = self._needs(request, embedding)
        for other in others:
            needs |= self._needs(*other)
        self._used.update(needs)
        self._note_changes({*before, *needs})

    def release(self, name: str) -> None:
        self._used.subtract(before := self._reservations.pop(name))
        self._note_changes(before)

    def used(self, resource: Resource) -> float:
        return from_units(self._used[resource])

    def reservation(self, name: str) -> dict[Resource, float]:
        return {resource: from_units(units) for resource, units in self._reservations[name].items()}

    def overdrawn(self, name: str) -> set[Resource]:
        """Where a reservation does not fit beside the earlier ones that do."""
        return {resource for resource in self.overfull(name) if not self._has_its_share(name, resource)}

    def overfull(self, name: str) -> list[Resource]:
        """Those of a reservation's switches and links on which more is reserved than they have."""
        return [each for each in self._reservations.get(name, ()) if each in self._overfull] if self._overfull else []

    def residual(self, name: str | None = None, even_overdrawn: bool = False) -> Substrate:
        """The substrate with what is left as its capacities. What the request `name` has counts as left.

        Where it is overdrawn, only what is really there does, unless `even_overdrawn`.
        """
        self._show_left(self._changed, self._nodes, self._links)
        self._changed.clear()
        nodes, links = dict(self._nodes), dict(self._links)
        self._show_left(self._reservations.get(name or "", ()), nodes, links, name, even_overdrawn)
        return replace(self._substrate, nodes=nodes, links=links)

    def _note_changes(self, resources: Iterable[Resource]) -> None:
        for resource in resources:
            self._changed.add(resource)
            (self._overfull.add if self._exceeds(resource, self._used[resource]) else self._overfull.discard)(resource)

    def _show_left(
        self,
        resources: Iterable[Resource],
        nodes: dict[str, Switch],
        links: dict[Hop, Link],
        name: str | None = None,
        even_overdrawn: bool = False,
    ) -> None:
        own, overdrawn = self._reservations.get(name or "", Counter()), self.overdrawn(name or "")
        for resource in filter(self._substrate.__contains__, resources):
            least = 0 if resource in overdrawn and not even_overdrawn else own[resource]
            left = from_units(max(least, to_units(self._capacity(resource)) - self._used[resource] + own[resource]))
            if isinstance(resource, str):
                nodes[resource] = replace(nodes[resource], cpu=left)
            else:
                links[resource] = replace(links[resource], bw=left)

    def _needs(self, request: Request, embedding: Embedding) -> Counter[Resource]:
        needs: Counter[Resource] = Counter()
        request = request.under(embedding.alternative)
        for name, at in embedding.nodes.items():
            needs.update(dict.fromkeys(at.switches, to_units(request.nodes[name].cpu)))
        for key, units in link_loads(embedding.links).items():
            needs[key] = units
        return Counter({resource: units for resource, units in needs.items() if units})

    def _has_its_share(self, name: str, resource: Resource) -> bool:
        granted = 0
        for other, needs in self._reservations.items():
            fits = not self._exceeds(resource, granted + needs[resource])
            if other == name:
                break
            granted += needs[resource] * fits
        return fits

    def _exceeds(self, resource: Resource, units: int) -> bool:
        # Only shares of flow are rounded.
        slack = 0 if isinstance(resource, str) else to_units(TOLERANCE)
        return resource in self._substrate and units > to_units(self._capacity(resource)) + slack

    def _capacity(self, resource: Resource) -> float:
        if isinstance(resource, str):
            return self._substrate.nodes[resource].cpu
        return self._substrate.links[resource].bw
