"""Gives damaged networks new paths and places, in two queues that each take one network at a time.

Rerouting brings traffic back, at once and with no solver. Healing does the rest, after a pause: first for the networks
that are down, last for those that were tried before.
"""

from functools import partial

from secvne_ctl.control import (
    conditions,
    deploying,
    failover,
    healing_plans,
    hosts,
    missing_rules,
    networks,
    rollout,
)
from secvne_ctl.control.damage import STOPPED, Damage, Harm
from secvne_ctl.control.effects import Run
from secvne_ctl.control.events import Heal, Job
from secvne_ctl.control.network import Network, Phase
from secvne_ctl.control.networks import SETTLE_SECONDS, Urgency
from secvne_ctl.control.plans import Work
from secvne_ctl.control.situation import Situation
from secvne_ctl.control.state import Draft
from secvne_ctl.dataplane import Deployment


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


def reroute_next(state: Draft) -> None:
    while state.rerouting_needed and not state.is_rerouting:
        name, _, state.rerouting_needed = state.rerouting_needed.pop()
        if (network := state.networks.get(name)) and name not in state.unreviewed:
            old, damage = network.current, conditions.damage(state, network, network.current)
            if damage.paths_on(old.serving, *STOPPED):
                work = partial(healing_plans.plan_reroute, _situation(state, network), old, damage)
                _run(state, network, work, needs_solver=False)
                state.is_rerouting = True


def heal_next(state: Draft) -> None:
    while not (state.is_healing or state.is_rerouting or state.unreviewed) and state.heal_at <= state.now.seconds:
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
    if damaged and _vacates(state, network, *damaged[0]):
        return
    used = deploying.used_by_others(state, network.owner, network)
    if damaged:
        work = partial(healing_plans.plan_repair, network, damaged, _situation(state, network), used)
    elif network.provisional and not network.repairs and network.phase is Phase.STABLE:
        work = partial(healing_plans.plan_saving, network, _situation(state, network), used)
    else:
        return
    _run(state, network, work, needs_solver=True)
    state.is_healing = True


def _run(state: Draft, network: Network, work: Work, needs_solver: bool) -> None:
    state.emit(Run(Job(work, None, network, state.substrate, state.closed, needs_solver, state.outage)))


def _situation(state: Draft, network: Network) -> Situation:
    must_wait = hosts.has_workloads(network) and conditions.may_gain_a_switch(state)
    return Situation(
        deploying.left_for(state, network),
        state.outage,
        state.drained,
        frozenset([*state.health.suspects, *state.health.mute]),
        missing_rules.shunned(state, network, state.now.seconds),
        may_change_side=not must_wait and failover.may_take_over(state, network, network.current),
    )


def _vacates(state: Draft, network: Network, deployment: Deployment, damage: Damage) -> bool:
    """Fail over from drained switches: a replica that is plugged in takes over more gently than one yet to be."""
    serving = deployment.serving
    is_drained = damage.parts(Harm.DRAINED) and not damage.spares(serving) and damage.spares(serving.other)
    if not is_drained or network.attached or network.next or not failover.may_take_over(state, network, deployment):
        return False
    networks.put(state, network.failed_over(serving.other, state.now.date, "its switches are drained"))
    state.vacating |= {network.name}
    rollout.after_switches(state, network, partial(_vacated, network.name))
    return True


def _vacated(name: str, state: Draft) -> None:
    state.vacating -= {name}
    state.healing_needed = state.healing_needed.push(name, Urgency.DEGRADED)
