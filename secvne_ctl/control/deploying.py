"""From a plan to a deployment with numbers. Admission, updates and healing share this."""

from collections.abc import Callable, Iterator

from secvne_ctl.access import Quota, Use
from secvne_ctl.control import guards
from secvne_ctl.control.events import Job
from secvne_ctl.control.network import Network, Phase, use_of
from secvne_ctl.control.plans import Plan
from secvne_ctl.control.state import Draft, State
from secvne_ctl.dataplane import Deployment, Identifiers
from secvne_ctl.model import DETOUR, Hop, Route, Side, Substrate, hop


class Outdated(Exception):
    """What a plan was made for has changed since. Plan again."""


def check_plan(state: State, job: Job, plan: Plan) -> None:
    """Raises Outdated unless the substrate can still take the plan."""
    if not (
        guards.substrate_is_the_same(state, job)
        and guards.nothing_on_it_has_closed(state, job, plan.deployment)
        and guards.it_still_fits(state, plan.deployment)
    ):
        raise Outdated


def replaced_by(state: State, job: Job, plan: Plan) -> tuple[Network, Deployment]:
    """The network and the deployment that a plan is to replace, as they are now. Raises Outdated."""
    assert job.before
    assert plan.replaces
    if network := state.networks.get(job.before.name):
        for old in reversed(network.watched):
            if (
                guards.deployment_is_the_same(plan.replaces, old)
                and guards.same_side_serves(plan.replaces, old)
                and guards.same_hosts_are_attached(job.before, network)
            ):
                return network, old
    raise Outdated


def left_for(state: Draft, network: Network) -> Substrate:
    """What a network may be embedded in anew. In a change it has no strain to be rid of; see `conditions.damage`."""
    left = state.edit_ledger().residual(network.name, even_overdrawn=network.phase is not Phase.STABLE)
    return state.protection(network).applied_to(left)


def used_by_others(state: State, tenant: str | None, network: Network | None) -> Use:
    used = state.usage.get(tenant, Use())
    return used.minus(use_of(network)) if network and network.owner == tenant else used


def check_quota(state: State, quota: Quota, tenant: str | None, asked: Use, network: Network | None = None) -> None:
    quota.check(used_by_others(state, tenant, network), asked, had=use_of(network))


def is_unsent(state: State, deployment: Deployment) -> bool:
    """Rules that no switch has been sent carry no traffic, so there is nothing to make before breaking them."""
    return all(guards.switch_never_had(state.switch(name), deployment.ids.network) for name in deployment.switches)


def numbered(state: Draft, planned: Deployment, keeping: Deployment | None = None) -> Deployment:
    """With numbers of its own, or with all those of `keeping` that it can have. Raises Rejected if they run out."""
    ids = state.edit_allocator().allocate(planned.embedding, (keeping.embedding, keeping.ids) if keeping else None)
    return planned.but(ids=ids)


def in_place_of(old: Deployment, planned_from: Deployment, new: Deployment) -> Deployment:
    """The new deployment with the old one's counts, and with a failover that came while it was stored."""
    side = new.serving if old.serving is planned_from.serving else old.serving
    if not new.embedding.parts_only_on(side):
        side = new.serving
    failovers = old.failovers + (side is not old.serving)
    return new.but(serving=side, failovers=failovers, switchovers=dict(_switchovers(old, new)))


def _switchovers(old: Deployment, new: Deployment) -> Iterator[tuple[Hop, int]]:
    """A link that keeps both its paths stays on the one that it takes. Any other starts on its working path.

    Its count then goes up too, since a latch for the old paths must not hold for the new.
    """

    def paths(route: Route) -> tuple[set[Hop], set[Hop]]:
        return route.hops(Side.WORKING), route.hops(DETOUR)

    before = {hop(*route.between): route for route in old.embedding.links if route.detour}
    for route in new.embedding.links if before else ():
        if route.detour and (ends := hop(*route.between)) in before:
            count = old.switchovers.get(ends, 0)
            yield ends, count if paths(route) == paths(before[ends]) else count + 2 - count % 2


def releasing(fresh: Identifiers, then: Callable[[Draft, Exception], None]) -> Callable[[Draft, Exception], None]:
    """For a commit that fails: take back the numbers, which never reached a switch."""

    def failed(state: Draft, error: Exception) -> None:
        state.edit_allocator().release(fresh)
        then(state, error)

    return failed
