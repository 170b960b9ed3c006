"""A switch that does not take a network's rules has failed for the parts whose rules it lacks, and for no others."""

from collections.abc import Iterator

from secvne_ctl.control.damage import Fault, Harm
from secvne_ctl.control.network import Network
from secvne_ctl.control.state import State
from secvne_ctl.dataplane import Deployment
from secvne_ctl.model import Hop, Part, Side, hop

SHUN_SECONDS = 30.0
"""How long healing keeps a network off a switch that has refused it."""


def faults(state: State, network: Network, deployment: Deployment) -> Iterator[Fault]:
    """Where no traffic has been lost yet, since the rules are a new network's or an update's, they only wait."""
    is_current = deployment.ids.network == network.current.ids.network
    harm = Harm.DOWN if is_current and network.is_installed else Harm.UNCONFIRMED
    for name in deployment.switches:
        switch = state.switch(name)
        answer = switch.answers.get(network.uid)
        cause = f"switch {name} does not answer" if switch.is_stalled else answer and answer.refusal
        # An update is no reason to take a node from the switch where it works.
        if cause and name not in state.outage.down and (is_current or not network.current.node_at(name)):
            yield from (Fault(part, harm, cause, name) for part in sorted(_lacking(state, deployment, name), key=str))


def is_in_force(state: State, deployment: Deployment) -> bool:
    """Whether every switch that is alive has confirmed the rules for all its parts."""
    alive = (name for name in deployment.switches if name not in state.outage.down)
    return not any(_lacking(state, deployment, name) for name in alive)


def died_waiting(state: State, deployment: Deployment, side: Side) -> bool:
    """Whether a switch has died before it confirmed its rules for this side."""
    dead = (name for name in deployment.switches if name in state.outage.down)
    parts = {deployment.part_in_use(part) for name in dead for part in _lacking(state, deployment, name)}
    return not parts.isdisjoint(deployment.in_use.parts_on(side))


def shunned(state: State, network: Network, now: float) -> frozenset[str]:
    """The switches that are unlikely to take new rules of the network, but for those where its nodes are."""
    refusing = {name for name, until in network.refused_by.items() if until > now}
    stalled = {name for name, switch in state.switches.items() if switch.is_stalled}
    return frozenset((refusing | stalled) - network.current.embedding.hosted.keys())


def has_stuck_gate(state: State, deployment: Deployment, side: Side) -> bool:
    """Whether a switch that is out of reach would keep this side from serving."""
    return any(_behind_stuck_gate(state, deployment, name, side) for name in deployment.embedding.hosted)


def closed_links(state: State, name: str, uid: str) -> list[Hop]:
    """Those that a switch has left out of a network's rules, although they are not down."""
    answer = state.switch(name).answers.get(uid)
    return [key for to in answer.closed if (key := hop(name, to)) not in state.outage.down] if answer else []


def _held(state: State, deployment: Deployment, name: str) -> Deployment | None:
    held = state.switch(name).holds.get(deployment.uid, ())
    return next((each for each in held if each.ids.network == deployment.ids.network), None)


def _lacking(state: State, deployment: Deployment, name: str) -> set[Part]:
    embedding, ids, held = deployment.embedding, deployment.ids, _held(state, deployment, name)
    lacking = _behind_stuck_gate(state, deployment, name, deployment.serving)
    if not held:
        lacking.update(embedding.parts)
    elif held.ids is not ids:
        new = (key for key, labels in ids.labels.items() if not held.ids.all_labels.issuperset(labels.items()))
        lacking.update(Part(embedding.links[link].between, role) for link, role, _ in new)
    # A link is verified only with both its ends, so either lacks it while one has it closed.
    ends = (name, *deployment.neighbours[name])
    if closed := {key for end in ends for key in closed_links(state, end, deployment.uid) if name in key}:
        lacking.update(part for part, resources in embedding.parts.items() if not closed.isdisjoint(resources))
    return {part for part in lacking if name in embedding.parts[part]} - deployment.omitted


def _behind_stuck_gate(state: State, deployment: Deployment, name: str, side: Side) -> set[Part]:
    """A switch that only refuses still takes a new gate, since that replaces a flow."""
    if not state.switch(name).is_stalled or name in state.outage.down or not deployment.node_at(name):
        return set()
    held, embedding = _held(state, deployment, name), deployment.embedding
    own = embedding.parts_only_on(side) if held and held.serving is not side else ()
    return {part for part in own if name in embedding.parts[part]}
