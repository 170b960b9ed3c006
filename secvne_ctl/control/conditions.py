"""How the networks, switches and links of a state are doing. Steps and readers ask alike."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from secvne_ctl.control import hosts, missing_rules
from secvne_ctl.control.damage import Damage, Harm, Status
from secvne_ctl.control.health import Health
from secvne_ctl.control.network import Network, Phase
from secvne_ctl.control.presence import Absence
from secvne_ctl.control.state import State
from secvne_ctl.dataplane import Deployment
from secvne_ctl.model import Hop, Outage, Resource, Substrate, TunnelClass, called
from secvne_ctl.model.edits import edited_resources


def switch_health(state: State, name: str) -> Health:
    return Health.DOWN if name in state.outage.down else Health.UP if state.switch(name).connected else Health.UNKNOWN


def link_health(state: State, key: Hop) -> Health:
    if key in state.outage.down:
        return Health.DOWN
    if key in state.outage.degraded:
        return Health.DEGRADED
    return Health.UP if key in state.health.working and state.health.wiring.is_verified(key) else Health.UNKNOWN


def may_gain_a_switch(state: State) -> bool:
    """Whether one has only just lost the controller, or has yet to find it. It may offer a path in a moment."""
    return any(name not in state.outage.down and not state.switch(name).is_stalled for name in state.outage.away)


def all_damage(state: State, network: Network, deployment: Deployment) -> Damage:
    """What is wrong with a network's current or next deployment. Its parts are those of the embedding in use."""
    # In a change, the reservation is for several deployments, and says nothing of one.
    overdrawn = state.ledger.overdrawn(network.name) if network.phase is Phase.STABLE else ()
    known = [*network.misfits.get(deployment.ids.network, ()), *missing_rules.faults(state, network, deployment)]
    known = [replace(fault, part=deployment.part_in_use(fault.part)) for fault in known]
    return Damage.of(deployment.in_use, state.outage, known, overdrawn, state.drained)


def damage(state: State, network: Network, deployment: Deployment) -> Damage:
    """That of it which needs healing. What is about to be replaced only has to carry the traffic until then."""
    found = all_damage(state, network, deployment)
    if deployment is network.latest:
        return found
    return found.but_for(Harm.DRAINED, Harm.ENTANGLED, Harm.SLOW, Harm.LOSSY, Harm.UNCONFIRMED).but_for_detours()


def harm_done(state: State, network: Network, damages: Sequence[Damage] = ()) -> tuple[Status, list[str]]:
    """A network's state, if its switches have confirmed its rules, and the faults behind that.

    `damages` are those of its watched deployments, if they are at hand.
    """
    damages = [each.but_for(Harm.UNCONFIRMED) for each in damages or damages_of(state, network)]
    missing, spares = (_absences(some(network), False) for some in (hosts.missing, hosts.missing_spares))
    causes = list(dict.fromkeys([*(cause for each in damages for cause in each.causes), *missing, *spares]))
    status = Status.DOWN if missing else damages[0].status(network.current.serving)
    return Status.DEGRADED if causes and status is Status.ACTIVE else status, causes


def damages_of(state: State, network: Network) -> list[Damage]:
    return [damage(state, network, deployment) for deployment in network.watched]


def condition(state: State, network: Network) -> tuple[Status, list[str]]:
    """A network's state, and every reason why that is not `active`."""
    status, causes = harm_done(state, network)
    awaited = (cause for some in (hosts.missing, hosts.missing_spares) for cause in _absences(some(network), True))
    waiting = [each for each in (*outstanding(state, network), *awaited) if each not in causes]
    if not causes:
        return Status.PENDING if waiting else Status.ACTIVE, waiting
    return status, [*causes, *([f"cannot heal: {network.obstacle}"] if network.obstacle else []), *waiting]


def _absences(absent: Mapping[str, Absence], are_awaited: bool) -> list[str]:
    return [absence.cause(host) for host, absence in absent.items() if absence.is_awaited is are_awaited]


def outstanding(state: State, network: Network) -> list[str]:
    """Why the last change to a network is not in force at every switch that is alive. Empty once it is."""
    problems = unconfirmed(state, network.uid, {*network.current.switches, *network.latest.switches})
    return [*problems, "its earlier rules still carry the traffic"] if network.next else problems


def unconfirmed(state: State, uid: str, switches: Iterable[str], connected_only: bool = False) -> list[str]:
    problems, unverified = [], list[Hop]()
    for name in sorted(switches):
        health, problem = switch_health(state, name), rule_problem(state, name, uid)
        if health is Health.UP and problem:
            problems.append(problem)
        elif health is Health.UNKNOWN and not connected_only and (problem or not state.health.is_seen(name)):
            problems.append(f"switch {name} is not connected")
        elif health is not Health.DOWN:
            unverified += missing_rules.closed_links(state, name, uid)
    return problems or [f"the wiring of {called(key)} has yet to be verified" for key in sorted(set(unverified))]


def has_answered(state: State, name: str, uid: str) -> bool:
    """Whether a switch has confirmed or refused its latest goal for a network."""
    switch = state.switch(name)
    goal, answer = switch.goals.get(uid), switch.answers.get(uid)
    return not goal or (answer is not None and answer.sequence == goal.sequence)


def is_other_side_cut_off(state: State, network: Network) -> bool:
    """Whether each live switch with a gate has confirmed which side serves. One that refuses rules still takes that."""
    gates = network.current.embedding.hosted
    return all(has_answered(state, name, network.uid) for name in gates if name not in state.outage.down)


def rule_problem(state: State, name: str, uid: str) -> str | None:
    """Why a switch cannot be trusted to hold what it should of a network."""
    if not has_answered(state, name, uid):
        return f"switch {name} has not confirmed its rules"
    answer = state.switch(name).answers.get(uid)
    return answer.refusal if answer else None


def unverified(state: State, network: Network, among: Collection[Resource]) -> list[str]:
    """A warning for each of these links on which a network has only the file's word for its tunnel."""
    inherited, protection = network.terms.inherited if network.terms else {}, state.protection(network)
    return [
        f"{called(key)} is unverified, and only taken to be {assumed}"
        for key, assumed in sorted(inherited.items())
        if key in among and key in state.substrate.links
        if assumed is not TunnelClass.PLAIN and protection.verified(key) is False
    ]


def misfits_on(state: State, substrate: Substrate) -> dict[str, list[str]]:
    """What a reload would find wrong, for each network that it would."""
    ledger, found = state.ledger.copy(substrate), {}
    tunnels = state.tunnels_on(substrate)
    for name in sorted({*state.users_of(edited_resources(state.substrate, substrate)), *state.damaged}):
        network = state.networks[name].on(substrate, tunnels)
        misfits = network.misfits[network.latest.ids.network]
        harm = Damage.of(network.latest.embedding, Outage(), misfits, ledger.overdrawn(name), ())
        if harm := harm.but_for(Harm.MISSING):
            found[name] = harm.causes
    return found
