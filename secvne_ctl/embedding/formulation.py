"""The embedding problem as a MILP, one method per rule of docs/embedding.md.

Security, trust, clouds, CPU and pinning need no constraint: a switch or link that does not qualify gets no variable.
A policy's choices stay inside the model: each variant of a node or link has variables of its own, which are all 0
unless an option that has the variant is chosen. Without a policy, everything has one variant.
"""

import math
import time
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import mip

from secvne_ctl.embedding.candidates import Candidates
from secvne_ctl.embedding.outcomes import out_of_time
from secvne_ctl.embedding.paths import Arc, decompose
from secvne_ctl.model import (
    DETOUR,
    Avail,
    Disjoint,
    Embedding,
    Hop,
    Part,
    Path,
    Placement,
    Request,
    Resource,
    Role,
    Route,
    Side,
    Substrate,
    Variant,
    VirtualLink,
    VirtualNode,
    hop,
    priced,
)
from secvne_ctl.model.amounts import TOLERANCE, from_units, to_units

Flag = Any
"""A variable or an expression that is 0 or 1 in any solution. An int where that is known beforehand."""
Limit = Hop | VirtualLink
"""The capacity of a substrate link, or the `max_delay` of a virtual one."""

_MARGIN = 2e-5
"""The share by which a limit is widened or tightened. It is more than the engine's tolerance can take."""
_LEAST_SHARE = 1e-4
"""A link with room for less of a split flow is taken to carry this much, lest the engine round it to nothing."""


@dataclass
class _Commodity:
    """The flow of one variant of a virtual link on one side, or on its detour."""

    link: VirtualLink
    role: Role
    active: Flag
    held: tuple[Path, ...]
    """Paths that must stay. They have no flow variables."""
    most: dict[Hop, float] = field(default_factory=dict)
    """The share of the whole that a flow of 1 stands for. Below 1 only where split flow cannot all fit."""
    flow: dict[Arc, mip.Var] = field(default_factory=dict)
    used: dict[Hop, mip.Var] = field(default_factory=dict)

    def fill(self, key: Hop) -> mip.LinExpr:
        """From 0 to 1: the flow on a substrate link, in both directions together."""
        return self.flow[key] + self.flow[key[::-1]]

    def load(self, key: Hop) -> mip.LinExpr:
        """The same in Mbit/s."""
        if self.held:
            return from_units(_loads(self.held)[key]) * self.used[key]
        return self.link.bw * self.most[key] * self.fill(key)


class Formulation:
    """Adds its variables and constraints to the model. Raises Rejected at the deadline."""

    def __init__(
        self,
        model: mip.Model,
        substrate: Substrate,
        request: Request,
        candidates: Candidates,
        held: Mapping[Part, tuple[Path, ...]],
        deadline: float,
        tightened: Collection[Limit],
    ) -> None:
        self._model = model
        self._substrate = substrate
        self._request = request
        self._held = held
        self._deadline = deadline
        self._tightened = tightened
        # Shares that were rounded may exceed a link by a hair, and still stay.
        taken = _loads(path for paths in held.values() for path in paths)
        self._left = {key: from_units(max(0, to_units(link.bw) - taken[key])) for key, link in substrate.links.items()}

        self._options = [{text: self._binary() for text in choice} for choice in candidates.choices]
        self._chosen = self._variants_chosen(candidates)
        self._nodes: defaultdict[str, list[VirtualNode]] = defaultdict(list)
        self._place: dict[tuple[VirtualNode, Side], dict[str, mip.Var]] = {}
        for node, sides in candidates.switches.items():
            self._nodes[node.name].append(node)
            self._place |= {
                (node, side): {s.name: self._binary() for s in switches} for side, switches in sides.items()
            }
        self._protected = {link.between: self._is_protected(link) for link in request.links}
        self._commodities = [
            self._commodity(link, role, hops) for link, roles in candidates.hops.items() for role, hops in roles.items()
        ]
        self._ends = [(c, [self._end(c, end) for end in c.link.between]) for c in self._commodities if not c.held]
        self._on_sides = [commodity for commodity in self._commodities if commodity.role is not DETOUR]

        self._each_choice_gets_one_option()
        self._each_node_gets_one_switch()
        self._a_switch_hosts_one_node()
        self._backups_go_to_the_cloud_asked_for()
        self._flow_is_conserved()
        self._links_keep_their_capacity()
        self._paths_keep_their_delay()
        self._detours_keep_off_their_working_paths()
        if any(node.replicated for node in candidates.switches):
            self._sides_share_no_link()
            if request.disjoint is not Disjoint.LINK:
                self._sides_share_no_switch()
            if request.disjoint is Disjoint.CLOUD:
                self._sides_share_no_cloud()

    # Variables

    def _binary(self) -> mip.Var:
        return self._model.add_var(var_type=mip.BINARY)

    def _variants_chosen(self, candidates: Candidates) -> dict[Variant, Flag]:
        chosen: dict[Variant, Flag] = dict.fromkeys([*candidates.switches, *candidates.hops], 1)
        for choice, options in zip(candidates.choices, self._options, strict=True):
            having = defaultdict(list)
            for text, option in choice.items():
                for variant in option.values():
                    having[variant].append(options[text])
            chosen |= {variant: mip.xsum(some) for variant, some in having.items() if len(some) < len(options)}
        return chosen

    def _is_protected(self, link: VirtualLink) -> Flag:
        ends = [[node for node in self._nodes[end] if node.replicated] for end in link.between]
        if not any(ends) or any(some == self._nodes[end] for some, end in zip(ends, link.between, strict=True)):
            return int(any(ends))
        return self._either(*(mip.xsum(self._chosen[node] for node in some) for some in ends))

    def _either(self, a: Flag, b: Flag) -> mip.Var:
        either = self._binary()
        for constraint in (either >= a, either >= b, either <= a + b):
            self._require(constraint)
        return either

    def _both(self, a: Flag, b: Flag) -> Flag:
        return a * b if isinstance(a, int) or isinstance(b, int) else 1 - self._either(1 - a, 1 - b)

    def _commodity(self, link: VirtualLink, role: Role, hops: list[Hop]) -> _Commodity:
        split = self._request.may_split(link)
        active = self._both(self._chosen[link], self._protected[link.between] if role is Side.BACKUP else 1)
        commodity = _Commodity(link, role, active, self._held.get(Part(link.between, role), ()))
        for key in sorted({key for path in commodity.held for key in path.hops}):
            commodity.used[key] = self._binary()
            self._require(commodity.used[key] == active)
        for key in (key for key in hops if (self._left[key] > 0 if split else self._left[key] >= link.bw)):
            commodity.most[key] = max(_LEAST_SHARE, min(1, self._left[key] / link.bw)) if split else 1
            # The constraint below implies this bound, but without it HiGHS's presolve loops for ever on some models.
            forth, back = (self._model.add_var(ub=1) if split else self._binary() for _ in range(2))
            commodity.flow[key], commodity.flow[key[::-1]] = forth, back
            commodity.used[key] = self._binary()
            self._require(forth + back <= commodity.used[key])
        return commodity

    def _at(self, name: str, role: Role) -> dict[str, list[mip.Var]]:
        """For each switch, what puts a node there for a role. That is its working switch, unless it has a backup."""
        at = defaultdict(list)
        for node in self._nodes[name]:
            for switch, here in self._place[node, Side(role) if role in node.sides else Side.WORKING].items():
                at[switch].append(here)
        return at

    def _in_cloud(self, node: VirtualNode, side: Side, cloud: str) -> mip.LinExpr:
        switches = self._substrate.nodes
        return mip.xsum(
            here for switch, here in self._place[node, side].items() if switches[switch].cloud.name == cloud
        )

    def _require(self, constraint: mip.LinExpr) -> None:
        # Building a large model takes long, and counts towards the time limit.
        if time.monotonic() > self._deadline:
            raise out_of_time()
        self._model.add_constr(constraint)

    # Placement

    def _each_choice_gets_one_option(self) -> None:
        for options in self._options:
            self._require(mip.xsum(options.values()) == 1)

    def _each_node_gets_one_switch(self) -> None:
        for (node, _), switches in self._place.items():
            self._require(mip.xsum(switches.values()) == self._chosen[node])

    def _a_switch_hosts_one_node(self) -> None:
        for switch in self._substrate.nodes:
            self._require(mip.xsum(places[switch] for places in self._place.values() if switch in places) <= 1)

    def _backups_go_to_the_cloud_asked_for(self) -> None:
        for node in (node for node, side in self._place if side is Side.BACKUP):
            for cloud in self._substrate.clouds:
                working, backup = (self._in_cloud(node, side, cloud) for side in Side)
                self._require(working == backup if node.avail is Avail.SAME_CLOUD else working + backup <= 1)

    # Routing

    def _flow_is_conserved(self) -> None:
        for leaving, entering, source, sink in self._balances():
            self._require(leaving - entering == source - sink)

    def _balances(self) -> Iterator[tuple[mip.LinExpr, mip.LinExpr, Flag, Flag]]:
        """For each commodity and switch, the share that leaves and that enters, and whether it starts or ends there."""
        for commodity, (source, sink) in self._ends:
            leaving, entering = defaultdict(list), defaultdict(list)
            for (a, b), amount in commodity.flow.items():
                leaving[a].append(share := commodity.most[hop(a, b)] * amount)
                entering[b].append(share)
            for name in self._substrate.nodes:
                yield mip.xsum(leaving[name]), mip.xsum(entering[name]), source.get(name, 0), sink.get(name, 0)

    def _end(self, commodity: _Commodity, name: str) -> dict[str, Flag]:
        """Where a commodity starts or ends: at its node, or nowhere if it is not active."""
        at = {switch: mip.xsum(here) for switch, here in self._at(name, commodity.role).items()}
        if isinstance(commodity.active, int):
            return at if commodity.active else {}
        end = {switch: self._model.add_var(ub=1) for switch in at}
        self._require(mip.xsum(end.values()) == commodity.active)
        for switch, here in at.items():
            self._require(end[switch] <= here)
        return end

    def _links_keep_their_capacity(self) -> None:
        for key, left in self._left.items():
            users = [c for c in self._commodities if key in c.most and c.link.bw]
            if users and (key in self._tightened or sum(c.link.bw * c.most[key] for c in users) > left):
                share = mip.xsum(min(1, c.link.bw * c.most[key] / left) * c.fill(key) for c in users)
                self._within(key, share, is_whole=not any(self._request.may_split(c.link) for c in users))

    def _paths_keep_their_delay(self) -> None:
        for commodity in self._commodities:
            # With a `max_delay` of 0, only links without delay are candidates.
            if (most := commodity.link.max_delay) and not commodity.held:
                shares = (self._substrate.links[key].delay / most * used for key, used in commodity.used.items())
                self._within(commodity.link, mip.xsum(shares), is_whole=True)

    def _within(self, limit: Limit, share: mip.LinExpr, is_whole: bool) -> None:
        """A limit on whole paths is widened, lest presolve rule out what just fits. Split flow would fill it."""
        self._require(share <= (1 - _MARGIN if limit in self._tightened else 1 + _MARGIN * is_whole))

    def _detours_keep_off_their_working_paths(self) -> None:
        working = {c.link: c for c in self._commodities if c.role is Side.WORKING}
        for detour in (c for c in self._commodities if c.role is DETOUR):
            on: defaultdict[Resource, list[mip.Var]] = defaultdict(list)
            for key, used in (*working[detour.link].used.items(), *detour.used.items()):
                for resource in (key, *key):
                    on[resource].append(used)
            # A switch has two links of one path that crosses it, or one of each path that ends at it.
            for resource, links in on.items():
                self._require(mip.xsum(links) <= (2 if isinstance(resource, str) else 1))

    # Disjointness

    def _sides_share_no_link(self) -> None:
        is_backup = {key: self._binary() for key in self._substrate.links}
        for commodity in self._on_sides:
            for key, used in commodity.used.items():
                self._require(used <= _open_to(commodity.role, is_backup[key]))

    def _sides_share_no_switch(self) -> None:
        is_backup = {switch: self._binary() for switch in self._substrate.nodes}
        single = [places for (node, _), places in self._place.items() if not node.replicated]
        exempt = {switch: mip.xsum(at[switch] for at in single if switch in at) for switch in self._substrate.nodes}
        for side, switch, touched in self._protected_switches():
            self._require(touched <= _open_to(side, is_backup[switch]) + exempt[switch])

    def _sides_share_no_cloud(self) -> None:
        is_backup = {cloud: self._binary() for cloud in self._substrate.clouds}
        confined = [node for node, side in self._place if side is Side.WORKING and node.avail < Avail.OTHER_CLOUD]
        exempt = {
            cloud: mip.xsum(self._in_cloud(node, Side.WORKING, cloud) for node in confined)
            for cloud in self._substrate.clouds
        }
        for side, switch, touched in self._protected_switches():
            cloud = self._substrate.nodes[switch].cloud.name
            self._require(touched <= _open_to(side, is_backup[cloud]) + exempt[cloud])

    def _protected_switches(self) -> Iterator[tuple[Role, str, Flag]]:
        """The model's W and B: each expression that, when 1, puts a switch in one of them."""
        for (node, side), places in self._place.items():
            if node.replicated:
                yield from ((side, switch, here) for switch, here in places.items())
        for commodity in self._on_sides:
            protected = self._protected[commodity.link.between]
            if not isinstance(protected, int) or protected:
                for key, used in commodity.used.items():
                    touched = used if isinstance(protected, int) else used + protected - 1
                    yield from ((commodity.role, switch, touched) for switch in key)

    @property
    def is_fine_grained(self) -> bool:
        """Whether two sums of its bandwidths may differ by less than the engine's tolerance."""
        offered = {self._left[key] for commodity in self._commodities for key in commodity.most}
        asked = [to_units(commodity.link.bw) for commodity in self._commodities]
        return max(asked, default=0) * _MARGIN > math.gcd(*asked, *map(to_units, offered))

    # Beyond the plain model

    def strengthen(self) -> None:
        """Adds what any solution meets, but the relaxation does not.

        Flow must leave the switch where it starts, since it ends at another. Otherwise two halves of each node on the
        same two switches would need no link at all.
        """
        for leaving, _, source, _ in self._balances():
            if not isinstance(source, int):
                self._require(leaving >= source)

    # Objective

    def cpu_bandwidth_and_hops(self) -> mip.LinExpr:
        substrate, weights = self._substrate, self._substrate.objective
        cpu = mip.xsum(
            node.cpu * substrate.nodes[switch].price * here
            for (node, _), places in self._place.items()
            for switch, here in places.items()
        )
        bandwidth = mip.xsum(
            substrate.links[key].weight * substrate.links[key].sec * commodity.load(key)
            for commodity in self._commodities
            for key in commodity.used
        )
        hops = mip.xsum(used for commodity in self._commodities for used in commodity.used.values())
        return weights.cpu * cpu + weights.bandwidth * bandwidth + weights.hops * hops

    # The answer

    def embedding(self) -> Embedding:
        """Of the model's solution."""
        request = self._request.under(map(_chosen, self._options))
        nodes = {
            name: Placement(*(_chosen(self._place[node, side]) for side in node.sides))
            for name, node in request.nodes.items()
        }
        commodities = {(commodity.link, commodity.role): commodity for commodity in self._commodities}
        routes = [
            Route(link.between, **{str(r): self._paths(commodities[link, r], nodes) for r in request.roles(link)})
            for link in request.links
        ]
        return priced(self._substrate, request, nodes, routes, bound=0)

    def exceeded_by(self, embedding: Embedding) -> set[Limit]:
        """The limits that the engine took to be met within its tolerance, but are not."""
        paths = [path for part, some in embedding.routes.items() if part not in self._held for path in some]
        # Only the shares of split flow are rounded.
        rounded = {key for some in embedding.routes.values() if some[1:] for path in some for key in path.hops}
        over: set[Limit] = {
            key
            for key, load in _loads(paths).items()
            if load > to_units(self._left[key]) + to_units(TOLERANCE) // 2 * (key in rounded)
        }
        for link, route in zip(self._request.under(embedding.alternative).links, embedding.links, strict=True):
            if link.max_delay and any(self._substrate.delay(path.hops) > link.max_delay for path in route.paths):
                over.add(link)
        return over

    def _paths(self, commodity: _Commodity, nodes: dict[str, Placement]) -> tuple[Path, ...]:
        if commodity.held:
            return commodity.held
        link = commodity.link
        arcs = [arc for key, used in commodity.used.items() if used.x > 0.5 for arc in (key, key[::-1])]
        if self._request.may_split(link):
            flow = {arc: link.bw * commodity.most[hop(*arc)] * commodity.flow[arc].x for arc in arcs}
        else:
            flow = {arc: round(commodity.flow[arc].x) for arc in arcs}
        source, sink = (nodes[end].on(commodity.role) for end in link.between)
        return decompose(flow, source, sink, link.bw)


def _loads(paths: Iterable[Path]) -> Counter[Hop]:
    """In units."""
    loads: Counter[Hop] = Counter()
    for path in paths:
        loads.update(dict.fromkeys(path.hops, to_units(path.bw)))
    return loads


def _open_to(side: Role, is_backup: mip.Var) -> mip.LinExpr:
    """1 if a resource that goes to just one side goes to this one."""
    return is_backup if side is Side.BACKUP else 1 - is_backup


def _chosen(choices: dict[str, mip.Var]) -> str:
    return next(name for name, here in choices.items() if here.x > 0.5)
