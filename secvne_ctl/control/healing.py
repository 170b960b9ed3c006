"""Heals damaged networks one at a time: first those that are down, last those that were tried before."""

from dataclasses import replace
from functools import partial

from secvne_ctl.access import OverQuota
from secvne_ctl.control import commits, conditions, deploying, guards, networks, plans, rollout
from secvne_ctl.control.damage import Harm, Status
from secvne_ctl.control.deploying import Outdated
from secvne_ctl.control.effects import Run
from secvne_ctl.control.events import Heal, Job
from secvne_ctl.control.network import EventKind, Network, use_of
from secvne_ctl.control.networks import SETTLE_SECONDS, Urgency
from secvne_ctl.control.plans import Plan
from secvne_ctl.control.state import Draft
from secvne_ctl.model import Rejected

PAUSE_SECONDS = 0.1
"""After healing a network that carries traffic. Changes that come back to back slow a switch's forwarding."""
RETRY_SECONDS = 10.0
"""After an attempt that proved nothing."""


def let_settle(state: Draft) -> None:
    """Hold healing back for a moment after a change of health, and then try every damaged network."""
    if state.heal_at <= state.now.seconds:
        state.heal_at = state.wake("heal", SETTLE_SECONDS)
    networks.retry_healing(state)


def heal(state: Draft, command: Heal) -> None:
    for name in command.names:
        state.healing_needed = state.healing_needed.push(name, Urgency.DEGRADED)
    state.heal_at = state.now.seconds
    state.heal_waits += (command.ticket,)


def heal_next(state: Draft) -> None:
    while not state.is_healing and not state.unreviewed and state.heal_at <= state.now.seconds:
        if not state.healing_needed and state.retry_at is not None and state.retry_at <= state.now.seconds:
            state.retry_at = None
            for name in state.oldest_first(state.damaged):
                state.healing_needed = state.healing_needed.push(name, Urgency.RETRY)
        name, urgency = "", Urgency.RETRY.value
        if state.healing_needed:
            name, urgency, state.healing_needed = state.healing_needed.pop()
        if urgency == Urgency.RETRY and not state.vacating:
            for ticket in state.heal_waits:
                state.reply(ticket)
            state.heal_waits = ()
        if not name:
            return
        if name in state.networks and name not in state.vacating:
            _start(state, state.networks[name])


def _start(state: Draft, network: Network) -> None:
    damaged = [(each, harm) for each in network.watched if (harm := conditions.damage(state, network, each))]
    if not damaged:
        return
    (deployment, damage), name = damaged[0], network.name
    serving = deployment.serving
    # A replica that is already plugged in takes over more gently than any that has yet to be.
    is_drained = damage.parts(Harm.DRAINED) and not damage.spares(serving)
    if is_drained and damage.spares(serving.other) and not network.attached and not network.next:
        networks.put(state, network.failed_over(serving.other, state.now.date, "its switches are drained"))
        state.vacating |= {name}
        rollout.after_switches(state, network, partial(_vacated, name))
        return
    left, used = deploying.left_for(state, network), deploying.used_by_others(state, network.owner, network)
    work = partial(plans.plan_repair, network, damaged, left, state.outage, state.drained, used)
    state.emit(Run(Job(work, None, network, state.substrate, state.closed)))
    state.is_healing = True


def _vacated(name: str, state: Draft) -> None:
    state.vacating -= {name}
    state.healing_needed = state.healing_needed.push(name, Urgency.DEGRADED)


def planned(state: Draft, job: Job, outcome: Plan | Exception) -> None:
    assert job.before
    if isinstance(outcome, Exception):
        return _failed(job.before, state, outcome)
    try:
        deploying.check_plan(state, job, outcome)
        _commit(state, job, outcome)
    except (Outdated, OverQuota):
        state.is_healing = False
        if job.before.name in state.networks:
            networks.react(state, job.before.name)
    except Rejected as refusal:
        _failed(job.before, state, refusal)
    return None


def _commit(state: Draft, job: Job, plan: Plan) -> None:
    network, old = deploying.replaced_by(state, job, plan)
    if not guards.it_is_still_damaged(state, network, old):
        raise Outdated
    plan.quota.check(deploying.used_by_others(state, network.owner, network), use_of(plan.deployment), use_of(old))
    is_down = conditions.damage(state, network, old).status(old.serving) is Status.DOWN
    # Where what carries traffic has to move, a second set of rules is made before the first is broken.
    carries = old is network.current and not is_down and not deploying.is_unsent(state, old)
    apart = carries and not plan.deployment.embedding.keeps(old.embedding, old.serving)
    if apart and network.next:
        raise Outdated
    new, time = deploying.numbered(state, plan.deployment, None if apart else old), state.now.date

    def edit(network: Network) -> Network:
        [now] = [each for each in network.watched if each.ids is old.ids]
        healed = deploying.in_place_of(now, old, new)
        network = network.preparing(healed) if apart else network.replacing(old.ids.network, healed)
        network = replace(network, obstacle=None).noting(time, EventKind.HEALED, plan.summary)
        if healed.serving is not now.serving:
            network = network.noting(time, EventKind.FAILED_OVER, f"to the {healed.serving} side: it has been healed")
        return network

    def healed(state: Draft, _: Network) -> None:
        state.is_healing = False
        if not is_down:
            state.heal_at = state.wake("heal", max(PAUSE_SECONDS, state.heal_at - state.now.seconds))

    commits.commit_edit(
        state, network, edit, healed, deploying.releasing(new.ids.without(old.ids), partial(_failed, network))
    )


def _failed(before: Network, state: Draft, error: Exception) -> None:
    state.is_healing, obstacle = False, str(error)
    network = state.networks.get(before.name)
    if network and network.uid == before.uid and network.name in state.damaged and network.obstacle != obstacle:
        networks.amend(
            state, replace(network, obstacle=obstacle).noting(state.now.date, EventKind.NOT_HEALED, obstacle)
        )
    if not isinstance(error, Rejected) or not error.proven:
        networks.retry_healing(state, RETRY_SECONDS)
