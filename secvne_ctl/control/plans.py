"""The slow part of admitting and updating: from a request to its deployment.

These run outside the loop, on values. Each shares one time limit among all its calls of the solver.
"""

import contextlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Protocol, TypeVar

from secvne_ctl.access import Quota
from secvne_ctl.control.damage import Damage
from secvne_ctl.control.network import Network
from secvne_ctl.control.repairs import Solve, moves
from secvne_ctl.control.revisions import reordered, revise, staying_attached
from secvne_ctl.dataplane import UNNUMBERED, Deployment
from secvne_ctl.dataplane.overlay import Overlay
from secvne_ctl.dataplane.sizing import MAX_RULES
from secvne_ctl.embedding import out_of_time
from secvne_ctl.model import (
    Embedding,
    Hop,
    Part,
    Rejected,
    Request,
    Resource,
    Restrictions,
    Side,
    Substrate,
)


class Tools(Protocol):
    time_limit: float

    def clock(self) -> float: ...
    def solve(
        self, substrate: Substrate, request: Request, restrictions: Restrictions, seconds: float
    ) -> Embedding: ...
    def quota_of(self, tenant: str | None) -> Quota: ...


@dataclass(frozen=True)
class Plan:
    deployment: Deployment
    """It has no numbers yet."""
    summary: str
    replaces: Deployment | None = None
    keeps_rules: bool = False
    """Whether its rules are those of the deployment that it replaces."""
    quota: Quota = field(default_factory=Quota)
    """For healing: the tenant's, if the plan takes another alternative of its policy."""
    provisional: frozenset[Part] = frozenset()
    """The paths that the solver should look at again."""
    is_saving: bool = False
    """Whether it mends nothing, and is only cheaper."""


Work = Callable[[Tools], Plan]
_Found = TypeVar("_Found")


def plan_admission(
    uid: str, request: Request, left: Substrate, closed: frozenset[Resource], narrow: frozenset[Hop], tools: Tools
) -> Plan:
    overlay = Overlay(request)

    def search(avoid: frozenset[Resource], solve: Solve) -> Embedding:
        return solve(left, request, Restrictions(avoid=avoid), True)

    embedding = _off_narrow_links(search, closed, narrow, tools)
    return Plan(deployment_of(uid, request, embedding, overlay), str(embedding))


def plan_update(
    network: Network,
    request: Request,
    damage: Damage,
    left: Substrate,
    closed: frozenset[Resource],
    narrow: frozenset[Hop],
    tools: Tools,
) -> Plan:
    old, overlay = network.latest, Overlay(request)

    def search(avoid: frozenset[Resource], solve: Solve) -> tuple[Embedding, Side]:
        return revise(left, old, network.attached_ports(old), damage, request, avoid, solve)

    embedding, serving = _off_narrow_links(search, closed, narrow, tools)
    new = deployment_of(old.uid, request, embedding, overlay, serving, old)
    return Plan(new, moves(old.embedding, embedding), old)


def _off_narrow_links(
    search: Callable[[frozenset[Resource], Solve], _Found],
    closed: frozenset[Resource],
    narrow: frozenset[Hop],
    tools: Tools,
) -> _Found:
    """Links whose MTU is too small are the last resort. A network on one runs, and is `degraded`."""
    solve = sharing_time(tools)
    if narrow:
        with contextlib.suppress(Rejected):
            return search(closed | narrow, lambda substrate, request, rules, _: solve(substrate, request, rules, False))
    return search(closed, solve)


def plan_edit(network: Network, request: Request, _: Tools) -> Plan:
    """An update that changes no demand. It stays where it is, whatever state that is in."""
    old = network.latest
    staying_attached(network.attached_ports(old), request, old.embedding.places)
    new = deployment_of(old.uid, request, reordered(old.embedding, request), Overlay(request), old.serving, old)
    keeps_rules = _ruling(new) == _ruling(old) and new.overlay.is_like(old.overlay)
    return Plan(new, moves(old.embedding, old.embedding), old, keeps_rules)


def deployment_of(
    uid: str,
    request: Request,
    embedding: Embedding,
    overlay: Overlay,
    serving: Side = Side.WORKING,
    old: Deployment | None = None,
) -> Deployment:
    new = Deployment(uid, request.under(embedding.alternative), embedding, overlay, UNNUMBERED, serving)
    if new.rule_count > MAX_RULES and (not old or sum(new.node_rules.values()) > sum(old.node_rules.values())):
        advice = "use fewer port ranges, hosts or nodes, or give ACL rules a host to be from"
        raise Rejected(
            f"it takes up to {new.rule_count:,} rules, and a network may have {MAX_RULES:,}; {advice}", False
        )
    return new.prepared()


def _ruling(deployment: Deployment) -> tuple[object, ...]:
    """All of a deployment that its rules depend on, but for its overlay and its numbers."""
    request = deployment.request
    hosts: Mapping[str, object] = {name: node.hosts for name, node in request.nodes.items()}
    return hosts, request.links, request.acl


def sharing_time(tools: Tools) -> Solve:
    """Gives each attempt half of the time that is left, and the last one all of it."""
    deadline = tools.clock() + tools.time_limit

    def solve(substrate: Substrate, request: Request, restrictions: Restrictions, is_last: bool) -> Embedding:
        if (left := deadline - tools.clock()) <= 0:
            raise out_of_time()
        return tools.solve(substrate, request, restrictions, left if is_last else left / 2)

    return solve
