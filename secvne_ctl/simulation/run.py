"""One run: one configuration on one substrate, event by event."""

import heapq
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count, islice
from math import fsum
from pathlib import Path

from secvne_ctl.embedding import SolverError, embed
from secvne_ctl.model import DETOUR, Embedding, Ledger, Part, Rejected, Request, Resource, Restrictions, Side, Substrate
from secvne_ctl.simulation import workload
from secvne_ctl.simulation.scenario import Config, Failures, Scenario, Topology, Workload
from secvne_ctl.simulation.solvers import solver_of
from secvne_ctl.simulation.trace import Arrival
from secvne_ctl.spec import load_substrate
from secvne_ctl.spec.topology.generator import generate


@dataclass(frozen=True)
class Job:
    """All that a run depends on. It names no file, so that another machine can do it."""

    name: str
    config: Config
    number: int
    seed: int
    requests: int
    substrate: Substrate | Topology
    workload: Sequence[Arrival] | Workload
    failures: Failures | None
    folder: Path = field(repr=False)

    @classmethod
    def all_of(cls, scenario: Scenario) -> list["Job"]:
        shared = scenario.seed, scenario.requests, scenario.substrate, scenario.workload, scenario.failures
        return [
            cls(name, config, number, *shared, scenario.folder)
            for number in range(scenario.substrates)
            for name, config in scenario.configs.items()
        ]

    @property
    def model(self) -> str:
        models = self.substrate.models if isinstance(self.substrate, Topology) else ["given"]
        return models[self.number % len(models)]


@dataclass
class Outcome:
    """What became of one request."""

    request: str
    time: float
    lifetime: float | None
    nodes: int
    links: int
    cpu: float
    bw: float
    avail: int
    """The least of its nodes."""
    disjoint: str
    status: str
    """`optimal`, `feasible`, `rejected`, or `not found` if an embedding may have existed."""
    objective: float | None = None
    cost: float | None = None
    revenue: float | None = None
    struck: list[tuple[str, bool]] = field(default_factory=list)
    """The kind of each failure that took a switch or link of it while it ran, and whether it kept running."""

    @property
    def accepted(self) -> bool:
        return self.cost is not None


@dataclass
class Run:
    config: str
    number: int
    model: str
    node_stress: float
    link_stress: float
    outcomes: list[Outcome]
    solver_seconds: float


def simulate(job: Job) -> Run:
    return _Simulation(job).run()


@dataclass
class _Live:
    embedding: Embedding
    outcome: Outcome
    loads: tuple[float, float]
    """What it adds to the mean use of the switches, and of the links."""


class _Simulation:
    def __init__(self, job: Job) -> None:
        self._job = job
        self._seed = f"{job.seed} {job.number}"
        offered = job.substrate
        if isinstance(offered, Topology):
            offered = load_substrate(
                generate(job.model, offered.nodes, job.seed * 1000 + job.number, offered.probability, offered.delays)
            )
        self._substrate = offered
        self._ledger = Ledger(offered)
        self._solver = solver_of(job.config, job.folder)
        self._events: list[tuple[float, int, int, Callable[[], object]]] = []
        self._serial = count()
        self._live: dict[str, _Live] = {}
        self._failures: list[workload.Failure] = []
        self._outcomes: list[Outcome] = []
        self._solver_seconds = 0.0

    def run(self) -> Run:
        """From time 0 to the last arrival."""
        job = self._job
        source = workload.arrivals(job.workload, self._seed) if isinstance(job.workload, Workload) else job.workload
        arrivals = list(islice(source, job.requests))
        for number, arrival in enumerate(arrivals):
            self._at(arrival.time, partial(self._arrive, str(number), arrival))
        for failure in (
            workload.failures(job.failures, self._substrate, arrivals[-1].time, self._seed) if job.failures else ()
        ):
            self._at(failure.start, partial(self._fail, failure))

        now, busy = 0.0, [0.0, 0.0]
        while len(self._outcomes) < len(arrivals):
            then, *_, happen = heapq.heappop(self._events)
            busy = [so_far + (then - now) * load for so_far, load in zip(busy, self._loads(), strict=True)]
            now = then
            happen()
        node_stress, link_stress = (so_far / now for so_far in busy) if now else self._loads()
        return Run(job.name, job.number, job.model, node_stress, link_stress, self._outcomes, self._solver_seconds)

    def _at(self, moment: float, event: Callable[[], object], frees: bool = False) -> None:
        heapq.heappush(self._events, (moment, not frees, next(self._serial), event))

    def _loads(self) -> list[float]:
        return [fsum(live.loads[kind] for live in self._live.values()) for kind in (0, 1)]

    def _down(self) -> frozenset[Resource]:
        return frozenset().union(*(failure.down for failure in self._failures))

    def _arrive(self, key: str, arrival: Arrival) -> None:
        request = workload.with_demands(arrival.request, self._job.config, f"{self._seed} {key}")
        residual, started = self._ledger.residual(), time.perf_counter()
        try:
            found = embed(
                residual, request, self._solver, self._job.config.time_limit, Restrictions(avoid=self._down())
            )
        except Rejected as refusal:
            self._outcomes.append(_outcome(arrival.time, request, "rejected" if refusal.proven else "not found"))
            return
        except SolverError as error:
            raise SolverError(f"{self._job.name}, run {self._job.number}, request {request.name}: {error}") from error
        finally:
            self._solver_seconds += time.perf_counter() - started

        # A trace may use a name twice.
        request = request.under(found.alternative)
        self._ledger.reserve(replace(request, name=key), found)
        outcome = _outcome(arrival.time, request, found.status)
        self._outcomes.append(
            outcome := replace(outcome, objective=found.objective, cost=found.cost, revenue=found.revenue)
        )
        self._live[key] = _Live(found, outcome, self._loads_of(self._ledger.reservation(key)))
        if request.lifetime is not None:
            self._at(arrival.time + request.lifetime, partial(self._leave, key), frees=True)

    def _loads_of(self, reservation: dict[Resource, float]) -> tuple[float, float]:
        nodes, links = self._substrate.nodes, self._substrate.links
        return (
            fsum(amount / nodes[r].cpu for r, amount in reservation.items() if isinstance(r, str)) / len(nodes),
            fsum(amount / links[r].bw / len(links) for r, amount in reservation.items() if not isinstance(r, str)),
        )

    def _leave(self, key: str) -> None:
        self._ledger.release(key)
        del self._live[key]

    def _fail(self, failure: workload.Failure) -> None:
        """A network runs while one of its sides is whole. Nothing is healed: that would come after the outage."""
        before = self._down()
        self._failures.append(failure)
        self._at(failure.end, partial(self._failures.remove, failure), frees=True)
        for live in self._live.values():
            if not live.embedding.resources.isdisjoint(failure.down - before) and _runs(live.embedding, before):
                live.outcome.struck.append((failure.kind, _runs(live.embedding, before | failure.down)))


def _runs(embedding: Embedding, down: frozenset[Resource]) -> bool:
    whole = {part for part, resources in embedding.parts.items() if down.isdisjoint(resources)}
    # A detour stands in for the working path, between the same switches.
    whole |= {Part(part.of, Side.WORKING) for part in whole if part.side is DETOUR}
    return any(embedding.parts_on(side) <= whole for side in Side)


def _outcome(moment: float, request: Request, status: str) -> Outcome:
    nodes = request.nodes.values()
    return Outcome(
        request=request.name,
        time=moment,
        lifetime=request.lifetime,
        nodes=len(nodes),
        links=len(request.links),
        cpu=fsum(node.cpu for node in nodes),
        bw=fsum(link.bw for link in request.links),
        avail=int(min(node.avail for node in nodes)),
        disjoint=str(request.disjoint) if request.has_backup else "",
        status=status,
    )
