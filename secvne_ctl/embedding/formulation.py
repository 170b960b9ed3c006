"""The embedding problem as a MILP, one method per rule of docs/model.md.

Security, trust, CPU and pinning need no constraint: a switch or link that does not qualify gets no variable.
"""

import time
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import mip

from secvne_ctl.embedding.candidates import candidate_links, candidate_switches
from secvne_ctl.embedding.outcomes import SolverError, out_of_time
from secvne_ctl.embedding.paths import Arc, decompose
from secvne_ctl.model import (
    Avail,
    Disjoint,
    Embedding,
    Hop,
    Part,
    Path,
    Placement,
    Rejected,
    Request,
    Restrictions,
    Route,
    Side,
    Substrate,
    VirtualLink,
    priced,
)


@dataclass
class _Commodity:
    """The flow of one virtual link on one side."""

    link: VirtualLink
    side: Side
    demand: float
    """What leaves the source: 1 for a single path; else Mbit/s, scaled up where tolerances could swallow them."""
    flow: dict[Arc, mip.Var] = field(default_factory=dict)
    used: dict[Hop, mip.Var] = field(default_factory=dict)
    held: tuple[Path, ...] = ()
    """Paths that must stay. They have no flow variables, and are `used` in any case."""

    @property
    def unit(self) -> float:
        """The Mbit/s that a flow of 1 stands for."""
        return self.link.bw / self.demand

    def load(self, key: Hop) -> mip.LinExpr:
        """The Mbit/s on a substrate link, in both directions together."""
        if self.held:
            return self.held_load(key) * self.used[key]
        return self.unit * (self.flow[key] + self.flow[key[::-1]])

    def held_load(self, key: Hop) -> float:
        return sum(path.bw for path in self.held if key in path.hops)


def solve(substrate: Substrate, request: Request, deadline: float, restrictions: Restrictions) -> Embedding:
    """With HiGHS, the faster engine. On the rare model that its presolve gets wrong, it says so, and CBC takes over."""
    try:
        return _Formulation(substrate, request, deadline, restrictions, mip.HIGHS).solve()
    except mip.InterfacingError:
        return _Formulation(substrate, request, deadline, restrictions, mip.CBC).solve()


class _Formulation:
    def __init__(
        self, substrate: Substrate, request: Request, deadline: float, restrictions: Restrictions, engine: str
    ) -> None:
        self._substrate = substrate
        self._request = request
        self._deadline = deadline
        self._restrictions = restrictions
        self._model = mip.Model(solver_name=engine)
        self._model.verbose = 0
        self._model.preprocess = 0  # CBC's has called feasible models infeasible; HiGHS ignores this
        self._place = {
            (node.name, side): {
                switch.name: self._binary() for switch in candidate_switches(substrate, node, side, restrictions)
            }
            for node in request.nodes.values()
            for side in node.sides
        }
        self._commodities = {
            (link, side): self._commodity(link, side) for link in request.links for side in request.sides(link)
        }

        self._each_node_gets_one_switch()
        self._a_switch_hosts_one_node()
        self._backups_go_to_the_cloud_asked_for()
        self._flow_is_conserved()
        self._links_keep_their_capacity()
        if request.has_backup:
            self._sides_share_no_link()
            if request.disjoint is not Disjoint.LINK:
                self._sides_share_no_switch()
            if request.disjoint is Disjoint.CLOUD:
                self._sides_share_no_cloud()
        self._minimise_cpu_bandwidth_and_hops()

    # Variables

    def _binary(self) -> mip.Var:
        return self._model.add_var(var_type=mip.BINARY)

    def _commodity(self, link: VirtualLink, side: Side) -> _Commodity:
        split = self._request.may_split(link)
        commodity = _Commodity(link, side, demand=max(link.bw, 1) if split else 1)
        if held := self._restrictions.paths.get(Part(link.between, side)):
            commodity.held = held
            commodity.used = {key: self._model.add_var(lb=1, ub=1) for key in sorted({k for p in held for k in p.hops})}
            return commodity
        for key in candidate_links(self._substrate, self._request, link, side, self._restrictions):
            most = min(link.bw, self._substrate.links[key].bw) / commodity.unit if split else 1
            # The constraint below implies this bound, but without it HiGHS's presolve loops for ever on some models.
            forth, back = (self._model.add_var(ub=most) if split else self._binary() for _ in range(2))
            commodity.flow[key], commodity.flow[key[::-1]] = forth, back
            commodity.used[key] = self._binary()
            self._require(forth + back <= most * commodity.used[key])
        return commodity

    def _at(self, node: str, side: Side) -> dict[str, mip.Var]:
        """Where a node may stand on a side. Without a backup, it stands at its working switch on both."""
        return self._place.get((node, side)) or self._place[node, Side.WORKING]

    def _in_cloud(self, node: str, side: Side, cloud: str) -> mip.LinExpr:
        switches = self._substrate.nodes
        return mip.xsum(here for switch, here in self._at(node, side).items() if switches[switch].cloud.name == cloud)

    def _require(self, constraint: mip.LinExpr) -> None:
        # Building a large model takes long, and counts towards the time limit.
        if time.monotonic() > self._deadline:
            raise out_of_time()
        self._model.add_constr(constraint)

    # Placement

    def _each_node_gets_one_switch(self) -> None:
        for choices in self._place.values():
            self._require(mip.xsum(choices.values()) == 1)

    def _a_switch_hosts_one_node(self) -> None:
        for switch in self._substrate.nodes:
            self._require(mip.xsum(choices[switch] for choices in self._place.values() if switch in choices) <= 1)

    def _backups_go_to_the_cloud_asked_for(self) -> None:
        for node in (node for node in self._request.nodes.values() if node.replicated):
            for cloud in self._substrate.clouds:
                working, backup = (self._in_cloud(node.name, side, cloud) for side in Side)
                self._require(working == backup if node.avail is Avail.SAME_CLOUD else working + backup <= 1)

    # Routing

    def _flow_is_conserved(self) -> None:
        for commodity in (commodity for commodity in self._commodities.values() if not commodity.held):
            source, sink = (self._at(end, commodity.side) for end in commodity.link.between)
            leaving, entering = defaultdict(list), defaultdict(list)
            for (a, b), amount in commodity.flow.items():
                leaving[a].append(amount)
                entering[b].append(amount)
            for switch in self._substrate.nodes:
                supply = commodity.demand * (source.get(switch, 0) - sink.get(switch, 0))
                self._require(mip.xsum(leaving[switch]) - mip.xsum(entering[switch]) == supply)

    def _links_keep_their_capacity(self) -> None:
        for key, link in self._substrate.links.items():
            users = [commodity for commodity in self._commodities.values() if key in commodity.used]
            # Shares that were rounded may exceed a link by a hair, and still stay.
            left = max(0, link.bw - sum(commodity.held_load(key) for commodity in users))
            self._require(mip.xsum(commodity.load(key) for commodity in users if not commodity.held) <= left)

    # Disjointness

    def _sides_share_no_link(self) -> None:
        is_backup = {key: self._binary() for key in self._substrate.links}
        for commodity in self._commodities.values():
            for key, used in commodity.used.items():
                self._require(used <= _open_to(commodity.side, is_backup[key]))

    def _sides_share_no_switch(self) -> None:
        is_backup = {switch: self._binary() for switch in self._substrate.nodes}
        single = [self._at(name, Side.WORKING) for name, node in self._request.nodes.items() if not node.replicated]
        exempt = {switch: mip.xsum(at[switch] for at in single if switch in at) for switch in self._substrate.nodes}
        for side, switch, touched in self._protected_switches():
            self._require(touched <= _open_to(side, is_backup[switch]) + exempt[switch])

    def _sides_share_no_cloud(self) -> None:
        is_backup = {cloud: self._binary() for cloud in self._substrate.clouds}
        confined = [name for name, node in self._request.nodes.items() if node.avail < Avail.OTHER_CLOUD]
        exempt = {
            cloud: mip.xsum(self._in_cloud(name, Side.WORKING, cloud) for name in confined)
            for cloud in self._substrate.clouds
        }
        for side, switch, touched in self._protected_switches():
            cloud = self._substrate.nodes[switch].cloud.name
            self._require(touched <= _open_to(side, is_backup[cloud]) + exempt[cloud])

    def _protected_switches(self) -> Iterator[tuple[Side, str, mip.Var]]:
        """The model's W and B: each variable that, when 1, puts a switch in one of them."""
        for (name, side), choices in self._place.items():
            if self._request.nodes[name].replicated:
                yield from ((side, switch, here) for switch, here in choices.items())
        for (link, side), commodity in self._commodities.items():
            if self._request.is_protected(link):
                yield from ((side, switch, used) for key, used in commodity.used.items() for switch in key)

    # Objective

    def _minimise_cpu_bandwidth_and_hops(self) -> None:
        substrate, weights = self._substrate, self._substrate.objective
        cpu = mip.xsum(
            self._request.nodes[name].cpu * substrate.nodes[switch].price * here
            for (name, _), choices in self._place.items()
            for switch, here in choices.items()
        )
        bandwidth = mip.xsum(
            substrate.links[key].weight * substrate.links[key].sec * commodity.load(key)
            for commodity in self._commodities.values()
            for key in commodity.used
        )
        hops = mip.xsum(used for commodity in self._commodities.values() for used in commodity.used.values())
        self._model.objective = mip.minimize(weights.cpu * cpu + weights.bandwidth * bandwidth + weights.hops * hops)

    # The answer

    def solve(self) -> Embedding:
        if (seconds := self._deadline - time.monotonic()) <= 0:
            raise out_of_time()
        # The default gap would call an answer optimal that is 0.01% off.
        self._model.max_mip_gap = 0
        match status := self._model.optimize(max_seconds=seconds):
            case mip.OptimizationStatus.OPTIMAL:
                return self._embedding(bound=None)
            case mip.OptimizationStatus.FEASIBLE:
                return self._embedding(bound=max(0.0, self._model.objective_bound))
            case mip.OptimizationStatus.NO_SOLUTION_FOUND:
                raise out_of_time()
            # HiGHS's "unbounded or infeasible" comes as UNBOUNDED, and no cost here is negative.
            case mip.OptimizationStatus.INFEASIBLE | mip.OptimizationStatus.UNBOUNDED:
                raise Rejected("what is left of the substrate cannot meet all the demands together", proven=True)
        raise SolverError(f"{self._model.solver_name} ended with status {status.name}")

    def _embedding(self, bound: float | None) -> Embedding:
        nodes = {
            name: Placement(*(_chosen(self._place[name, side]) for side in node.sides))
            for name, node in self._request.nodes.items()
        }
        routes = [
            Route(
                link.between, *(self._paths(self._commodities[link, side], nodes) for side in self._request.sides(link))
            )
            for link in self._request.links
        ]
        return priced(self._substrate, self._request, nodes, routes, bound)

    def _paths(self, commodity: _Commodity, nodes: dict[str, Placement]) -> tuple[Path, ...]:
        if commodity.held:
            return commodity.held
        link = commodity.link
        arcs = [arc for key, used in commodity.used.items() if used.x > 0.5 for arc in (key, key[::-1])]
        if self._request.may_split(link):
            flow = {arc: commodity.unit * commodity.flow[arc].x for arc in arcs}
        else:
            flow = {arc: round(commodity.flow[arc].x) for arc in arcs}
        source, sink = (nodes[end].on(commodity.side) for end in link.between)
        return decompose(flow, source, sink, link.bw)


def _open_to(side: Side, is_backup: mip.Var) -> mip.LinExpr:
    """1 if a resource that goes to just one side goes to this one."""
    return is_backup if side is Side.BACKUP else 1 - is_backup


def _chosen(choices: dict[str, mip.Var]) -> str:
    return next(switch for switch, here in choices.items() if here.x > 0.5)
