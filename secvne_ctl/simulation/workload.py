"""What happens to a substrate in one run. Each stream has dice of its own, so all configurations see the same."""

import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import count

from secvne_ctl.model import Disjoint, Levels, Request, Resource, Substrate, VirtualLink, VirtualNode
from secvne_ctl.model.amounts import DECIMALS
from secvne_ctl.simulation.scenario import Config, Failures, Workload
from secvne_ctl.simulation.trace import Arrival
from secvne_ctl.spec.topology.generator import connected_graph

KINDS = ("link", "switch", "cloud")


@dataclass(frozen=True)
class Failure:
    start: float
    end: float
    kind: str
    down: frozenset[Resource]


def arrivals(workload: Workload, seed: str) -> Iterator[Arrival]:
    dice, now = random.Random(f"arrivals {seed}"), 0.0

    def amount(between: tuple[float, float]) -> float:
        return round(dice.uniform(*between), DECIMALS)

    for number in count():
        now += dice.expovariate(workload.rate)
        graph = connected_graph("waxman", dice.randint(*workload.nodes), workload.probability, dice)
        request = Request(
            name=f"r{number}",
            nodes={f"v{node}": VirtualNode(f"v{node}", amount(workload.cpu)) for node in graph},
            links=tuple(VirtualLink((f"v{a}", f"v{b}"), amount(workload.bw)) for a, b in graph.edges),
            disjoint=Disjoint.LINK,
            split=workload.split,
            lifetime=dice.expovariate(1 / workload.lifetime),
        )
        yield Arrival(now, request)


def with_demands(request: Request, config: Config, seed: str) -> Request:
    """The same dice are thrown whatever the configuration, so what asks for security at 10% does so at 20% too."""
    request = replace(request, disjoint=config.disjoint or request.disjoint)
    if request.policy:
        return request
    if config.secure or config.replicated:
        request = _with_levels_and_backups(request, config, random.Random(f"demands {seed}"))
    if config.confined or config.trusted or config.bounded or config.detour:
        request = _with_path_demands(request, config, random.Random(f"path demands {seed}"))
    return request


def _level(config: Config, throw: float) -> Levels:
    return Levels(config.levels[int(throw * len(config.levels))])


def _with_levels_and_backups(request: Request, config: Config, dice: random.Random) -> Request:
    nodes = {}
    for name, node in request.nodes.items():
        secure, sec, trust, replicated, avail = (dice.random() for _ in range(5))
        if secure < config.secure:
            node = replace(node, secs=_level(config, sec), trusts=_level(config, trust))
        if replicated < config.replicated:
            node = replace(node, avail=config.avail[int(avail * len(config.avail))])
        nodes[name] = node
    links = []
    for link in request.links:
        secure, sec = dice.random(), dice.random()
        links.append(replace(link, secs=_level(config, sec)) if secure < config.secure else link)
    return replace(request, nodes=nodes, links=tuple(links))


def _with_path_demands(request: Request, config: Config, dice: random.Random) -> Request:
    clouds = tuple(config.clouds) if dice.random() < config.confined else ()
    nodes = {name: replace(node, clouds=clouds or node.clouds) for name, node in request.nodes.items()}
    links = []
    for link in request.links:
        trusted, trust, bounded, detour = (dice.random() for _ in range(4))
        max_delay = round(dice.uniform(*config.max_delay), DECIMALS)
        links.append(
            replace(
                link,
                clouds=clouds or link.clouds,
                trusts=_level(config, trust) if trusted < config.trusted else link.trusts,
                max_delay=max_delay if bounded < config.bounded else link.max_delay,
                detour=detour < config.detour or link.detour,
            )
        )
    return replace(request, nodes=nodes, links=tuple(links))


def failures(rates: Failures, substrate: Substrate, until: float, seed: str) -> Iterator[Failure]:
    """A Poisson process for each kind. What a failure strikes is uniform, and how long it lasts exponential."""
    clouds = [[name for name, s in substrate.nodes.items() if s.cloud.name == cloud] for cloud in substrate.clouds]
    targets: tuple[Sequence[Sequence[Resource]], ...] = (
        [[key] for key in substrate.links],
        [[name] for name in substrate.nodes],
        list(filter(None, clouds)),
    )
    for kind, some in zip(KINDS, targets, strict=True):
        dice, rate, now = random.Random(f"{kind} failures {seed}"), getattr(rates, kind), 0.0
        while rate and some and (now := now + dice.expovariate(rate)) < until:
            yield Failure(now, now + dice.expovariate(1 / rates.repair), kind, frozenset(dice.choice(some)))
