"""D-ViNE, the baseline of the paper's evaluation (Chowdhury, Rahman and Boutaba: ViNEYard, 2012).

Each virtual node joins the substrate as a meta node, with an edge to each switch that could host it. A linear program
routes the virtual links between the meta nodes, at the least load on what is left. Each node is then rounded to the
switch that carried most of it, and a multi-commodity flow routes the links anew.
"""

import math
import time
from collections.abc import Mapping, Sequence
from hashlib import sha256

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from secvne_ctl.embedding.candidates import Candidates
from secvne_ctl.embedding.outcomes import SolverError, out_of_time
from secvne_ctl.embedding.paths import decompose
from secvne_ctl.embedding.search.graph import Floats, Graph, Ints
from secvne_ctl.model import (
    Embedding,
    Levels,
    Part,
    Path,
    Placement,
    Rejected,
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

_DELTA = 1e-6
"""Keeps the price of a full switch or link finite."""
_NOISE = 1e-7
_OUT_OF_TIME, _INFEASIBLE = 1, 2


def solve(
    substrate: Substrate, request: Request, deadline: float, restrictions: Restrictions, radius: float = math.inf
) -> Embedding:
    """A node may go to the switches within `radius` of its location, where all lie in a square of side 1."""
    request = _plain(request)
    instance = _Instance(substrate, request, restrictions, deadline)
    homes = {name: instance.cluster(node, radius) for name, node in request.nodes.items()}
    places = instance.rounded(homes, instance.relax(homes))
    paths = instance.route(places)
    nodes = {name: Placement(instance.graph.names[switch]) for name, switch in places.items()}
    return priced(substrate, request, nodes, [Route(link.between, paths[link]) for link in request.links], bound=0)


def location(*names: str) -> tuple[float, float]:
    """Our files have no coordinates, so each switch and node gets a random point that follows from its name."""
    digest = sha256("\n".join(names).encode()).digest()
    return int.from_bytes(digest[:4]) / 2**32, int.from_bytes(digest[4:8]) / 2**32


def _plain(request: Request) -> Request:
    """Under the smallest alternative that asks for nothing but capacity."""

    def rank(option: Sequence[Variant]) -> tuple[bool, float]:
        return any(map(_beyond_capacity, option)), sum(v.cpu if isinstance(v, VirtualNode) else v.bw for v in option)

    request = request.under(
        min((rank(list(option.values())), text) for text, option in choice.items())[1] for choice in request.choices
    )
    parts: list[Variant] = [*request.nodes.values(), *request.links]
    if demand := next(filter(None, map(_beyond_capacity, parts)), None):
        raise Rejected(f"{demand}, which dvine cannot honour; choose another solver", proven=False)
    return Request(request.name, request.nodes, request.links, split=request.split, alternative=request.alternative)


def _beyond_capacity(variant: Variant) -> str | None:
    def asks(levels: Levels) -> bool:
        return levels.least > 1 or levels != Levels(levels.least)

    if isinstance(variant, VirtualLink):
        if asks(variant.secs) or asks(variant.trusts) or variant.clouds:
            return f"link {variant} asks for security"
        if variant.max_delay is not None:
            return f"link {variant} asks for a max_delay"
        return f"link {variant} asks for a detour" if variant.detour else None
    if asks(variant.secs) or asks(variant.trusts):
        return f"node {variant.name} asks for security"
    return f"node {variant.name} asks for a backup" if variant.replicated else None


class _Program:
    """A linear program, built from arrays. python-mip would take longer to build one than HiGHS to solve it."""

    def __init__(self) -> None:
        self._columns: list[Floats] = [np.empty((3, 0))]
        self._rows: list[Floats] = [np.empty((2, 0))]
        self._entries: list[Floats] = [np.empty((3, 0))]

    def variables(self, costs: Floats, most: ArrayLike = np.inf, whole: bool = False) -> Ints:
        return self._add(self._columns, costs, most, whole)

    def constraints(self, least: ArrayLike, most: ArrayLike) -> Ints:
        return self._add(self._rows, least, most)

    def put(self, rows: ArrayLike, columns: ArrayLike, factors: ArrayLike) -> None:
        self._add(self._entries, rows, columns, factors)

    @staticmethod
    def _add(blocks: list[Floats], *fields: ArrayLike) -> Ints:
        first = sum(block.shape[1] for block in blocks)
        blocks.append(np.array(np.broadcast_arrays(*map(np.atleast_1d, fields)), float))
        return np.arange(first, first + blocks[-1].shape[1])

    def minimise(self, deadline: float, failure: str) -> Floats:
        (costs, most, whole), limits, entries = map(np.hstack, (self._columns, self._rows, self._entries))
        if not len(costs):
            return np.empty(0)
        if (seconds := deadline - time.monotonic()) <= 0:
            raise out_of_time()
        matrix = coo_array((entries[2], entries[:2].astype(np.int32)), shape=(limits.shape[1], len(costs)))
        result = milp(
            costs,
            integrality=whole,
            bounds=Bounds(0, most),
            constraints=LinearConstraint(matrix, *limits),
            options={"time_limit": seconds},
        )
        if result.x is not None:
            return np.array(result.x)
        if result.status == _INFEASIBLE:
            raise Rejected(f"dvine {failure}; an embedding may still exist", proven=False)
        raise out_of_time() if result.status == _OUT_OF_TIME else SolverError(f"HiGHS: {result.message}")


class _Instance:
    def __init__(self, substrate: Substrate, request: Request, restrictions: Restrictions, deadline: float) -> None:
        self.graph = graph = Graph(substrate)
        self._request = request
        self._deadline = deadline
        self._candidates = Candidates.of(substrate, request, restrictions)
        self._cpu = np.array([switch.cpu for switch in substrate.nodes.values()], float)
        self._held = {
            k: paths for k in request.links if (paths := restrictions.paths.get(Part(k.between, Side.WORKING)))
        }
        self._links = [link for link in request.links if link not in self._held]
        self._room = np.array([link.bw for link in substrate.links.values()], float)
        for path in (path for paths in self._held.values() for path in paths):
            self._room[[graph.edge[key] for key in path.hops]] -= path.bw
        self._room = np.maximum(self._room, 0)

    def cluster(self, node: VirtualNode, radius: float) -> Ints:
        """The switches that a node's meta node is joined to."""
        centre, switches = location(self._request.name, node.name), self._candidates.switches[node][Side.WORKING]
        near = [
            s.name for s in switches if node.at or radius == math.inf or math.dist(centre, location(s.name)) <= radius
        ]
        if not near:
            raise Rejected(f"node {node.name}: no switch with room for it is within dvine's radius", proven=False)
        return np.array([self.graph.index[name] for name in near])

    def relax(self, homes: Mapping[str, Ints]) -> dict[str, Floats]:
        """For each node and each switch of its cluster, the flow on that meta edge times the share placed there."""
        program, size = _Program(), self.graph.size
        one_node = program.constraints(0, np.ones(size))
        capacity = program.constraints(0, self._room)
        shares, meta_edges, meta_flows = {}, {}, dict[str, list[Ints]]()
        for name, cluster in homes.items():
            shares[name] = program.variables(self._request.nodes[name].cpu / (self._cpu[cluster] + _DELTA), 1)
            program.put(program.constraints(1, 1), shares[name], 1)
            program.put(one_node[cluster], shares[name], 1)
            # A meta edge has "infinite" bandwidth. All that the node sends is the least that can stand for that.
            meta_edges[name] = program.constraints(-np.inf, np.zeros(len(cluster)))
            program.put(meta_edges[name], shares[name], -sum(k.bw for k in self._links if name in k.between))

        for link in (link for link in self._links if link.bw):
            conservation = program.constraints(0, np.zeros(size))
            self._add_flow(program, link, conservation, capacity, whole=False)
            for name, sign in zip(link.between, (-1, 1), strict=True):
                flow = program.variables(np.zeros(len(homes[name])))
                program.put(conservation[homes[name]], flow, sign)
                program.put(program.constraints(link.bw, link.bw), flow, 1)
                program.put(meta_edges[name], flow, 1)
                meta_flows.setdefault(name, []).append(flow)

        values = program.minimise(self._deadline, "found no fractional embedding")
        flows = {name: sum(values[flow] for flow in some) for name, some in meta_flows.items()}
        return {name: values[share] * flows.get(name, 1) for name, share in shares.items()}

    def rounded(self, homes: Mapping[str, Ints], weights: Mapping[str, Floats]) -> dict[str, int]:
        """Node by node, the free switch of the greatest weight. Of equals, the one with the most CPU left."""
        places: dict[str, int] = {}
        for name in sorted(homes, key=lambda name: len(homes[name]) > 1):
            ranked = zip(weights[name].round(6), self._cpu[homes[name]], homes[name].tolist(), strict=True)
            if not (free := [each for each in ranked if each[2] not in places.values()]):
                raise Rejected(f"node {name}: dvine has given its switches to other nodes", proven=False)
            places[name] = max(free)[2]
        return {name: places[name] for name in homes}

    def route(self, places: Mapping[str, int]) -> dict[VirtualLink, tuple[Path, ...]]:
        program, graph, columns = _Program(), self.graph, {}
        capacity = program.constraints(0, self._room)
        for link in self._links:
            whole, supply = not self._request.may_split(link), np.zeros(graph.size)
            supply[[places[end] for end in link.between]] = np.array([1, -1]) * (1 if whole else link.bw)
            columns[link] = self._add_flow(program, link, program.constraints(supply, supply), capacity, whole)
        values = program.minimise(self._deadline, "cannot route between the switches that it rounded to")

        paths = dict(self._held)
        for link, arcs in columns.items():
            flow = values[arcs] if self._request.may_split(link) else values[arcs].round()
            used = {
                (graph.names[graph.tails[a]], graph.names[graph.heads[a]]): flow[a]
                for a in np.flatnonzero(flow > _NOISE)
            }
            source, sink = (graph.names[places[end]] for end in link.between)
            paths[link] = decompose({arc: float(amount) for arc, amount in used.items()}, source, sink, link.bw)
        return paths

    def _add_flow(self, program: _Program, link: VirtualLink, conservation: Ints, capacity: Ints, whole: bool) -> Ints:
        """A variable for each arc: its Mbit/s, or if `whole`, whether it carries all. Fuller edges cost more."""
        graph, allowed = self.graph, np.zeros(len(self._room), bool)
        allowed[[graph.edge[key] for key in self._candidates.hops[link][Side.WORKING]]] = True
        unit = link.bw if whole else 1
        price = unit / (self._room + _DELTA) if link.bw else np.ones(len(self._room))
        arcs = program.variables(price[graph.edges], allowed[graph.edges] * (1 if whole else link.bw), whole)
        program.put(conservation[graph.tails], arcs, 1)
        program.put(conservation[graph.heads], arcs, -1)
        program.put(capacity[graph.edges], arcs, unit)
        return arcs
