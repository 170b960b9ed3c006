"""How the networks, switches and links of a state are doing. Steps and readers ask alike."""

from collections.abc import Iterable

from secvne_ctl.control.damage import Damage, Harm, Status
from secvne_ctl.control.health import Health
from secvne_ctl.control.network import Network, Phase
from secvne_ctl.control.state import State
from secvne_ctl.dataplane import Deployment
from secvne_ctl.model import Hop, Outage, Substrate
from secvne_ctl.model.edits import edited_resources


def switch_health(state: State, name: str) -> Health:
    return Health.DOWN if name in state.outage.down else Health.UP if state.switch(name).connected else Health.UNKNOWN


def link_health(state: State, key: Hop) -> Health:
    return Health.DOWN if key in state.outage.down else Health.UP if key in state.health.working else Health.UNKNOWN


def damage(state: State, network: Network, deployment: Deployment) -> Damage:
    """What is wrong with a network's current or next deployment."""
    # In a change, the reservation is for several deployments, and says nothing of one.
    overdrawn = state.ledger.overdrawn(network.name) if network.phase is Phase.STABLE else ()
    misfits = network.misfits.get(deployment.ids.network, ())
    found = Damage.of(deployment.embedding, state.outage, misfits, overdrawn, state.drained)
    # A deployment that is about to be replaced only has to carry the traffic until then.
    if deployment is network.latest:
        return found
    return found.but_for(Harm.DRAINED, Harm.ENTANGLED, Harm.SLOW).but_for_detours()


def harm_done(state: State, network: Network) -> tuple[Status, list[str]]:
    """A network's state, if its switches have confirmed its rules, and the faults behind that."""
    damages = [damage(state, network, deployment) for deployment in network.watched]
    causes = list(dict.fromkeys(cause for each in damages for cause in each.causes))
    status = damages[0].status(network.current.serving)
    return Status.DEGRADED if causes and status is Status.ACTIVE else status, causes


def condition(state: State, network: Network) -> tuple[Status, list[str]]:
    """A network's state, and every reason why that is not `active`."""
    (status, causes), waiting = harm_done(state, network), outstanding(state, network)
    if not causes:
        return Status.PENDING if waiting else Status.ACTIVE, waiting
    return status, [*causes, *([f"cannot heal: {network.obstacle}"] if network.obstacle else []), *waiting]


def outstanding(state: State, network: Network) -> list[str]:
    """Why the last change to a network is not in force at every switch that is alive. Empty once it is."""
    problems = unconfirmed(state, network.uid, {*network.current.switches, *network.latest.switches})
    return [*problems, "its earlier rules still carry the traffic"] if network.next else problems


def unconfirmed(state: State, uid: str, switches: Iterable[str], connected_only: bool = False) -> list[str]:
    problems = []
    for name in sorted(switches):
        health, problem = switch_health(state, name), rule_problem(state, name, uid)
        if health is Health.UP and problem:
            problems.append(problem)
        elif health is Health.UNKNOWN and not connected_only and (problem or not state.health.is_seen(name)):
            problems.append(f"switch {name} is not connected")
    return problems


def has_answered(state: State, name: str, uid: str) -> bool:
    """Whether a switch has confirmed or refused its latest goal for a network."""
    switch = state.switch(name)
    goal, answer = switch.goals.get(uid), switch.answers.get(uid)
    return not goal or (answer is not None and answer.sequence == goal.sequence)


def rule_problem(state: State, name: str, uid: str) -> str | None:
    """Why a switch cannot be trusted to hold what it should of a network."""
    if not has_answered(state, name, uid):
        return f"switch {name} has not confirmed its rules"
    answer = state.switch(name).answers.get(uid)
    return answer.refusal if answer else None


def misfits_on(state: State, substrate: Substrate) -> dict[str, list[str]]:
    """What a reload would find wrong, for each network that it would."""
    ledger, found = state.ledger.copy(substrate), {}
    for name in sorted({*state.users_of(edited_resources(state.substrate, substrate)), *state.damaged}):
        network = state.networks[name].on(substrate)
        misfits = network.misfits[network.latest.ids.network]
        harm = Damage.of(network.latest.embedding, Outage(), misfits, ledger.overdrawn(name), ())
        if harm := harm.but_for(Harm.MISSING):
            found[name] = harm.causes
    return found
