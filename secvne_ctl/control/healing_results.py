"""Takes the result of a job of `healing.py`: stores and installs a plan, or records why there is none."""

from dataclasses import replace
from functools import partial

from secvne_ctl.access import OverQuota
from secvne_ctl.control import (
    commits,
    conditions,
    deploying,
    failover,
    guards,
    networks,
)
from secvne_ctl.control.damage import Harm, Status
from secvne_ctl.control.deploying import Outdated
from secvne_ctl.control.events import Job
from secvne_ctl.control.network import EventKind, FailedSearch, Network, Repair, use_of
from secvne_ctl.control.plans import Plan
from secvne_ctl.control.repairs import moves
from secvne_ctl.control.state import Draft
from secvne_ctl.dataplane import Deployment
from secvne_ctl.model import Rejected

PAUSE_SECONDS = 0.1
"""After healing a network that carries traffic. Changes that come back to back slow a switch's forwarding."""
RETRY_SECONDS = 10.0
"""After an attempt that proved nothing."""


def planned(state: Draft, job: Job, outcome: Plan | Exception) -> None:
    assert job.before
    if isinstance(outcome, Exception):
        _failed(job, state, outcome)
        return _found_no_path(state, job, outcome)
    try:
        deploying.check_plan(state, job, outcome)
        _commit(state, job, outcome)
    except (Outdated, OverQuota):
        _free_queue(state, job)
        if job.before.name in state.networks:
            networks.react(state, job.before.name)
    except Rejected as refusal:
        _failed(job, state, refusal)
        _found_no_path(state, job, refusal)
    return None


def _commit(state: Draft, job: Job, plan: Plan) -> None:
    network, old = deploying.replaced_by(state, job, plan)
    if not plan.is_saving and not guards.it_is_still_damaged(state, network, old):
        raise Outdated
    plan.quota.check(deploying.used_by_others(state, network.owner, network), use_of(plan.deployment), use_of(old))
    damage = conditions.damage(state, network, old)
    is_down = damage.status(old.serving) is Status.DOWN
    never_worked = not damage.parts(Harm.UNCONFIRMED).isdisjoint(old.in_use.parts_on(old.serving))
    # Where what carries traffic has to move, a second set of rules is made before the first is broken.
    carries = old is network.current and not (is_down or never_worked or deploying.is_unsent(state, old))
    apart = carries and not deploying.in_place_of(old, old, plan.deployment).in_use.keeps(old.in_use, old.serving)
    if apart and network.next:
        assert job.before
        raise Rejected("it waits for its last change to be in force", proven=False) if job.before.next else Outdated
    new, time = deploying.numbered(state, plan.deployment, None if apart else old), state.now.date

    def edit(network: Network) -> Network:
        [now] = [each for each in network.watched if each.ids is old.ids]
        healed = deploying.in_place_of(now, old, new)
        network = network.preparing(healed) if apart else network.replacing(old.ids.network, healed)
        provisional = frozenset() if plan.is_saving else network.provisional | plan.provisional
        repair = Repair(healed.ids.network, plan.summary, old.embedding, healed.serving if is_down else None)
        repairs = _with_repair(network.repairs, repair, healed)
        network = replace(network, obstacle=None, provisional=provisional, repairs=repairs)
        if healed.serving is not now.serving:
            network = network.noting(time, EventKind.FAILED_OVER, f"to the {healed.serving} side: it can be healed")
        return network

    def healed(state: Draft, _: Network) -> None:
        _free_queue(state, job)
        if not is_down:
            state.heal_at = state.wake("heal", max(PAUSE_SECONDS, state.heal_at - state.now.seconds))

    commits.commit_edit(
        state, network, edit, healed, deploying.releasing(new.ids.without(old.ids), partial(_failed, job))
    )


def _with_repair(repairs: tuple[Repair, ...], repair: Repair, healed: Deployment) -> tuple[Repair, ...]:
    """One that takes the place of an unconfirmed one tells of all that has moved since that began."""
    others = tuple(each for each in repairs if each.number != repair.number)
    for earlier in (each for each in repairs if each.number == repair.number):
        summary = moves(earlier.origin, healed.embedding) if earlier.origin else f"{earlier.summary}; {repair.summary}"
        repair = replace(earlier, summary=summary, restores=repair.restores or earlier.restores)
    return *others, repair


def _free_queue(state: Draft, job: Job) -> None:
    if job.needs_solver:
        state.is_healing = False
    else:
        state.is_rerouting = False


def _subject(state: Draft, job: Job) -> Network | None:
    """The job's network as it is now, if it is still there."""
    network = job.before and state.networks.get(job.before.name)
    return network if network and job.before and network.uid == job.before.uid else None


def _failed(job: Job, state: Draft, error: Exception) -> None:
    _free_queue(state, job)
    network, obstacle = _subject(state, job), str(error)
    # Where rerouting fails, healing has its turn, and gives the reason.
    if not network or not job.needs_solver:
        return
    if network.name not in state.damaged:
        networks.amend(state, replace(network, provisional=frozenset()))
    elif network.obstacle != obstacle:
        networks.amend(
            state, replace(network, obstacle=obstacle).noting(state.now.date, EventKind.NOT_HEALED, obstacle)
        )
    is_shunning = any(until > state.now.seconds for until in network.refused_by.values())
    if not isinstance(error, Rejected) or not error.proven or is_shunning:
        networks.retry_healing(state, RETRY_SECONDS)


def _found_no_path(state: Draft, job: Job, error: Exception) -> None:
    """Only now may the other side take over from a real workload whose switch is alive."""
    assert job.before
    if not (network := _subject(state, job)):
        return None
    if not guards.outage_is_the_same(state, job):
        return networks.react(state, network.name)
    is_thorough = job.needs_solver or (isinstance(error, Rejected) and error.proven)
    search = FailedSearch(
        job.before.current.ids, state.outage, is_final=is_thorough and not conditions.may_gain_a_switch(state)
    )
    networks.amend(state, network := replace(network, last_search=search))
    if failover.better_side(state, network, network.current)[1]:
        networks.react(state, network.name)
    return None
