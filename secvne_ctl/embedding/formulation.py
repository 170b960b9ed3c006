"""The embedding problem as a MILP, one method per rule of docs/model.md.

Security, trust, CPU and pinning need no constraint: a switch or link that does not qualify gets no variable.
A policy's choices stay inside the model: each variant of a node or link has variables of its own, which are all 0
unless an option that has the variant is chosen. Without a policy, everything has one variant.
"""

import contextlib
import math
import time
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import mip

from secvne_ctl.embedding.candidates import Candidates
from secvne_ctl.embedding.outcomes import SolverError, no_fit, out_of_time
from secvne_ctl.embedding.paths import Arc, decompose
from secvne_ctl.model import (
    Avail,
    Disjoint,
    Embedding,
    Hop,
    Part,
    Path,
    Placement,
    Request,
    Restrictions,
    Route,
    Side,
    Substrate,
    Variant,
    VirtualLink,
    VirtualNode,
    priced,
)

Flag = Any
"""A variable or an expression that is 0 or 1 in any solution. An int where that is known beforehand."""


@dataclass
class _Commodity:
    """The flow of one variant of a virtual link on one side."""

    link: VirtualLink
    side: Side
    active: Flag
    demand: float
    """What leaves the source: 1 for a single path; else Mbit/s, scaled up where tolerances could swallow them."""
    flow: dict[Arc, mip.Var] = field(default_factory=dict)
    used: dict[Hop, mip.Var] = field(default_factory=dict)
    held: tuple[Path, ...] = ()
    """Paths that must stay. They have no flow variables."""

    @property
    def unit(self) -> float:
        """The Mbit/s that a flow of 1 stands for."""
        return self.link.bw / self.demand

    def load(self, key: Hop) -> mip.LinExpr:
        """The Mbit/s on a substrate link, in both directions together."""
        if self.held:
            return _load(self.held, key) * self.used[key]
        return self.unit * (self.flow[key] + self.flow[key[::-1]])


def solve(substrate: Substrate, request: Request, deadline: float, restrictions: Restrictions) -> Embedding:
    return solve_among(
        substrate, request, Candidates.of(substrate, request, restrictions), restrictions.paths, deadline
    )


def solve_among(
    substrate: Substrate,
    request: Request,
    candidates: Candidates,
    held: Mapping[Part, tuple[Path, ...]],
    deadline: float,
    cutoff: float = math.inf,
    nodes: int | None = None,
) -> Embedding:
    """With HiGHS, the faster engine. On the rare model that its presolve gets wrong, it says so, and CBC takes over.

    An answer that is not below the `cutoff`, or a proven refusal, only shows that nothing is. `nodes` limits the
    engine's branching.
    """
    try:
        return _Formulation(substrate, request, candidates, held, deadline, mip.HIGHS).solve(cutoff, nodes)
    except mip.InterfacingError:
        return _Formulation(substrate, request, candidates, held, deadline, mip.CBC).solve(cutoff, nodes)


class _Formulation:
    def __init__(
        self,
        substrate: Substrate,
        request: Request,
        candidates: Candidates,
        held: Mapping[Part, tuple[Path, ...]],
        deadline: float,
        engine: str,
    ) -> None:
        self._substrate = substrate
        self._request = request
        self._held = held
        self._deadline = deadline
        self._model = mip.Model(solver_name=engine)
        self._model.verbose = 0
        self._model.preprocess = 0  # CBC's has called feasible models infeasible; HiGHS ignores this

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
            self._commodity(link, side, hops) for link, sides in candidates.hops.items() for side, hops in sides.items()
        ]

        self._each_choice_gets_one_option()
        self._each_node_gets_one_switch()
        self._a_switch_hosts_one_node()
        self._backups_go_to_the_cloud_asked_for()
        self._flow_is_conserved()
        self._links_keep_their_capacity()
        if any(node.replicated for node in candidates.switches):
            self._sides_share_no_link()
            if request.disjoint is not Disjoint.LINK:
                self._sides_share_no_switch()
            if request.disjoint is Disjoint.CLOUD:
                self._sides_share_no_cloud()
        self._minimise_cpu_bandwidth_and_hops()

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

    def _commodity(self, link: VirtualLink, side: Side, hops: list[Hop]) -> _Commodity:
        split = self._request.may_split(link)
        active = self._both(self._chosen[link], 1 if side is Side.WORKING else self._protected[link.between])
        commodity = _Commodity(link, side, active, demand=max(link.bw, 1) if split else 1)
        commodity.held = self._held.get(Part(link.between, side), ())
        for key in sorted({key for path in commodity.held for key in path.hops}):
            commodity.used[key] = self._binary()
            self._require(commodity.used[key] == active)
        for key in hops:
            most = min(link.bw, self._substrate.links[key].bw) / commodity.unit if split else 1
            # The constraint below implies this bound, but without it HiGHS's presolve loops for ever on some models.
            forth, back = (self._model.add_var(ub=most) if split else self._binary() for _ in range(2))
            commodity.flow[key], commodity.flow[key[::-1]] = forth, back
            commodity.used[key] = self._binary()
            self._require(forth + back <= most * commodity.used[key])
        return commodity

    def _at(self, name: str, side: Side) -> dict[str, list[mip.Var]]:
        """For each switch, what puts a node there on a side. Without a backup, it is at its working switch on both."""
        at = defaultdict(list)
        for node in self._nodes[name]:
            for switch, here in self._place[node, side if node.replicated else Side.WORKING].items():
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
        for commodity in (commodity for commodity in self._commodities if not commodity.held):
            source, sink = (self._end(commodity, end) for end in commodity.link.between)
            leaving, entering = defaultdict(list), defaultdict(list)
            for (a, b), amount in commodity.flow.items():
                leaving[a].append(amount)
                entering[b].append(amount)
            for switch in self._substrate.nodes:
                supply = commodity.demand * (source.get(switch, 0) - sink.get(switch, 0))
                self._require(mip.xsum(leaving[switch]) - mip.xsum(entering[switch]) == supply)

    def _end(self, commodity: _Commodity, name: str) -> dict[str, Flag]:
        """Where a commodity starts or ends: at its node, or nowhere if it is not active."""
        at = {switch: mip.xsum(here) for switch, here in self._at(name, commodity.side).items()}
        if isinstance(commodity.active, int):
            return at if commodity.active else {}
        end = {switch: self._model.add_var(ub=1) for switch in at}
        self._require(mip.xsum(end.values()) == commodity.active)
        for switch, here in at.items():
            self._require(end[switch] <= here)
        return end

    def _links_keep_their_capacity(self) -> None:
        for key, link in self._substrate.links.items():
            # Shares that were rounded may exceed a link by a hair, and still stay.
            left = max(0, link.bw - sum(_load(paths, key) for paths in self._held.values()))
            self._require(mip.xsum(c.load(key) for c in self._commodities if key in c.used and not c.held) <= left)

    # Disjointness

    def _sides_share_no_link(self) -> None:
        is_backup = {key: self._binary() for key in self._substrate.links}
        for commodity in self._commodities:
            for key, used in commodity.used.items():
                self._require(used <= _open_to(commodity.side, is_backup[key]))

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

    def _protected_switches(self) -> Iterator[tuple[Side, str, Flag]]:
        """The model's W and B: each expression that, when 1, puts a switch in one of them."""
        for (node, side), places in self._place.items():
            if node.replicated:
                yield from ((side, switch, here) for switch, here in places.items())
        for commodity in self._commodities:
            protected = self._protected[commodity.link.between]
            if not isinstance(protected, int) or protected:
                for key, used in commodity.used.items():
                    touched = used if isinstance(protected, int) else used + protected - 1
                    yield from ((commodity.side, switch, touched) for switch in key)

    # Objective

    def _minimise_cpu_bandwidth_and_hops(self) -> None:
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
        self._model.objective = mip.minimize(weights.cpu * cpu + weights.bandwidth * bandwidth + weights.hops * hops)

    # The answer

    def solve(self, cutoff: float, nodes: int | None) -> Embedding:
        if cutoff < math.inf:
            self._model.cutoff = cutoff
            _only_prove(self._model)
        if (seconds := self._deadline - time.monotonic()) <= 0:
            raise out_of_time()
        # The default gap would call an answer optimal that is 0.01% off.
        self._model.max_mip_gap = 0
        match status := self._model.optimize(max_seconds=seconds, max_nodes=nodes or mip.INT_MAX):
            case mip.OptimizationStatus.OPTIMAL:
                return self._embedding(bound=None)
            case mip.OptimizationStatus.FEASIBLE:
                return self._embedding(bound=max(0.0, self._model.objective_bound))
            case mip.OptimizationStatus.NO_SOLUTION_FOUND:
                raise out_of_time()
            # HiGHS's "unbounded or infeasible" comes as UNBOUNDED, and no cost here is negative.
            case mip.OptimizationStatus.INFEASIBLE | mip.OptimizationStatus.UNBOUNDED:
                raise no_fit()
        raise SolverError(f"{self._model.solver_name} ended with status {status.name}")

    def _embedding(self, bound: float | None) -> Embedding:
        request = self._request.under(map(_chosen, self._options))
        nodes = {
            name: Placement(*(_chosen(self._place[node, side]) for side in node.sides))
            for name, node in request.nodes.items()
        }
        commodities = {(commodity.link, commodity.side): commodity for commodity in self._commodities}
        routes = [
            Route(link.between, *(self._paths(commodities[link, side], nodes) for side in request.sides(link)))
            for link in request.links
        ]
        return priced(self._substrate, request, nodes, routes, bound)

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


def _only_prove(model: mip.Model) -> None:
    """With a good answer at hand, HiGHS's own hunt for one is mostly wasted. python-mip has no setting for that."""
    if model.solver_name.upper() == mip.HIGHS.upper():
        for option in ("rins", "rens", "root_reduced_cost", "feasibility_jump"):
            with contextlib.suppress(mip.InterfacingError):  # each came with some release
                model.solver._set_bool_option_value(f"mip_heuristic_run_{option}", False)
        for option in ("mip_allow_restart", "mip_detect_symmetry"):
            model.solver._set_bool_option_value(option, False)
        model.solver._set_double_option_value("mip_heuristic_effort", 0)
        model.solver._set_int_option_value("mip_pscost_minreliable", 0)


def _load(paths: tuple[Path, ...], key: Hop) -> float:
    return sum(path.bw for path in paths if key in path.hops)


def _open_to(side: Side, is_backup: mip.Var) -> mip.LinExpr:
    """1 if a resource that goes to just one side goes to this one."""
    return is_backup if side is Side.BACKUP else 1 - is_backup


def _chosen(choices: dict[str, mip.Var]) -> str:
    return next(name for name, here in choices.items() if here.x > 0.5)
