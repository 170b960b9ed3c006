"""From a damaged network to its next deployment. As those of `plans.py`, these run outside the loop, on values."""

import contextlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from secvne_ctl.access import OverQuota, Quota, Use
from secvne_ctl.control.damage import STOPPED, Damage, Harm, Status
from secvne_ctl.control.network import Network, use_of
from secvne_ctl.control.plans import Plan, Tools, deployment_of, sharing_time
from secvne_ctl.control.repairs import Solve, moves, repair
from secvne_ctl.control.rerouting import reroute
from secvne_ctl.control.situation import Situation
from secvne_ctl.dataplane import Deployment
from secvne_ctl.model import (
    DETOUR,
    ROLES,
    Embedding,
    Part,
    Rejected,
    Request,
    Restrictions,
    Side,
    Substrate,
    VirtualLink,
)

_LEAST_SAVING = 1e-6
"""Of the objective. Less than this is rounding."""


def plan_reroute(situation: Situation, old: Deployment, damage: Damage, _: Tools) -> Plan:
    """The first paths that bring the serving side's traffic back."""
    return _rerouted(situation, old, damage, *STOPPED)


def _rerouted(situation: Situation, old: Deployment, damage: Damage, *harms: Harm) -> Plan:
    if not (broken := damage.paths_on(old.serving, *harms)):
        raise Rejected("no new path would help", proven=False)
    embedding = reroute(situation, old, damage, broken)
    new = deployment_of(old.uid, old.request, embedding, old.overlay, old.serving, old)
    provisional = frozenset(() if embedding.status == "optimal" else broken)
    return Plan(new, moves(old.embedding, embedding), old, provisional=provisional)


def plan_repair(
    network: Network, damaged: Sequence[tuple[Deployment, Damage]], situation: Situation, used: Use, tools: Tools
) -> Plan:
    """Heals the first of the deployments that can be. `used` is what the tenant's other networks take."""
    solve, refusals = sharing_time(tools), []
    for old, damage in damaged:

        def attempt(request: Request, old: Deployment = old, damage: Damage = damage) -> Deployment:
            embedding, serving = _repair(situation, replace(old, request=request), network, damage, solve)
            return deployment_of(old.uid, old.request, embedding, old.overlay, serving, old)

        if old is network.current:
            with contextlib.suppress(Rejected):
                return _rerouted(situation, old, damage, *STOPPED)
        try:
            new, quota = _within_quota(attempt, old, used, lambda: tools.quota_of(network.owner))
            return Plan(new, moves(old.embedding, new.embedding), old, quota=quota)
        except Rejected as refusal:
            refusals.append(refusal)
        if old is network.current:
            with contextlib.suppress(Rejected):
                return _rerouted(situation, old, damage, Harm.LOSSY)
    raise refusals[0]


def plan_saving(network: Network, situation: Situation, used: Use, tools: Tools) -> Plan:
    """Cheaper paths than the provisional ones, with all else in place. Raises Rejected if there are none."""
    old, solve = network.current, sharing_time(tools)
    links = {part.of for part in network.provisional}
    free = {*network.provisional, *(Part(link, DETOUR) for link in links)}
    avoid = situation.unusable | situation.drained | situation.lossy
    restrictions = Restrictions.keeping(old.embedding, old.embedding.parts.keys() - free, avoid)

    def attempt(request: Request) -> Deployment:
        embedding = solve(situation.left, request, restrictions, True)
        return deployment_of(old.uid, old.request, embedding, old.overlay, old.serving, old)

    new, quota = _within_quota(attempt, old, used, lambda: tools.quota_of(network.owner))
    has_its_sides = new.embedding.places == old.embedding.places
    if not has_its_sides or new.embedding.objective >= old.embedding.objective * (1 - _LEAST_SAVING):
        raise Rejected("there is nothing cheaper", proven=True)
    return Plan(new, moves(old.embedding, new.embedding), old, quota=quota, is_saving=True)


def _repair(
    situation: Situation, old: Deployment, network: Network, damage: Damage, solve: Solve
) -> tuple[Embedding, Side]:
    """Better on a drained switch, or as slow as it already is, than broken; and better on a lossy link than down."""
    left, drained, lossy = situation.left, situation.drained, situation.lossy
    if old.ids is not network.latest.ids:
        # What is about to be replaced is not healed for its delays or detours, but the solver must know of them.
        misfits = (replace(f, part=old.part_in_use(f.part)) for f in network.misfits.get(old.ids.network, ()))
        known = Damage(old.in_use, tuple(misfits))
        old = replace(old, request=_allowing_delays(left, old, known.parts(Harm.SLOW)))
        damage = replace(damage, faults=damage.faults + tuple(f for f in known.faults if f.part.side is DETOUR))
    attached, tries = network.attached_ports(old), [(old, damage, lossy | drained)]
    if damage.parts(Harm.LOSSY):
        tries.append((old, damage.but_for(Harm.LOSSY), lossy | drained))
    if drained:
        tries.append((old, damage.but_for(Harm.LOSSY, Harm.DRAINED), lossy))
    if lossy and damage.status(old.serving) is Status.DOWN:
        tries.append((old, damage.but_for(Harm.LOSSY, Harm.DRAINED), frozenset()))
    if slow := damage.parts(Harm.SLOW):
        lenient = replace(old, request=_allowing_delays(left, old, slow))
        tries += [(lenient, rest.but_for(Harm.SLOW), disliked) for _, rest, disliked in tries]
    for deployment, rest, disliked in tries:
        # A detour alone is no reason to go to a drained switch.
        if not (rest if disliked >= drained else rest.but_for_detours()):
            continue
        try:
            return repair(situation, deployment, attached, rest, disliked, solve)
        except Rejected as refusal:
            last = refusal
    raise last


def _allowing_delays(substrate: Substrate, old: Deployment, slow: set[Part]) -> Request:
    """Its request, with the limits of these parts' links raised to the delays that they have."""
    limits: dict[VirtualLink, float] = {}
    for link, route in zip(old.request.links, old.in_use.links, strict=True):
        paths = (path for role in ROLES if Part(link.between, role) in slow for path in route.on(role))
        if delays := [substrate.delay(path.hops) for path in paths]:
            limits[link] = max(delays)
    return old.request.with_each_link(lambda link: replace(link, max_delay=limits.get(link, link.max_delay)))


def _within_quota(
    attempt: Callable[[Request], Deployment], old: Deployment, used: Use, read_quota: Callable[[], Quota]
) -> tuple[Deployment, Quota]:
    """If the best repair takes an alternative that the tenant cannot have, tries again with fewer of them."""
    new = attempt(request := old.request)
    if new.embedding.alternative == old.embedding.alternative:
        return new, Quota()
    quota, had = read_quota(), use_of(old)

    def excess(asked: Use) -> OverQuota | None:
        try:
            quota.check(used, asked, had)
        except OverQuota as error:
            return error
        return None

    if not (first := excess(use_of(new))):
        return new, quota
    # Options that fit one by one may not fit together, but those that take no more than the present ones do.
    narrowings: Iterable[Callable[[Request], bool]] = (
        lambda other: not excess(Use.of_network(*other.size)),
        lambda other: all(more <= now for more, now in zip(other.size, request.size, strict=True)),
        lambda other: other is request,
    )
    proven = True
    for keeps in narrowings:
        try:
            new = attempt(_narrowed(request, keeps))
        except Rejected as refusal:
            proven = refusal.proven
            break
        if new.embedding.alternative == old.embedding.alternative:
            return new, Quota()
        if not excess(use_of(new)):
            return new, quota
    raise Rejected(f"the alternative of its policy that fits is over its tenant's quota: {first}", proven)


def _narrowed(request: Request, keeps: Callable[[Request], bool]) -> Request:
    """With only those options of its policy that `keeps` accepts, each in place of the present one."""
    assert request.policy
    now = request.alternative
    choices = tuple(
        {text: option for text, option in choice.items() if keeps(request.under((*now[:i], text, *now[i + 1 :])))}
        for i, choice in enumerate(request.choices)
    )
    return replace(request, policy=replace(request.policy, choices=choices))
