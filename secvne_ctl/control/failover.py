"""The remedies that need no new path: a link's detour, and then the other side, where that does more good than harm."""

from collections import defaultdict
from dataclasses import replace

from secvne_ctl.control import conditions, hosts, missing_rules
from secvne_ctl.control.damage import STOPPED, Damage, Harm
from secvne_ctl.control.network import EventKind, Network
from secvne_ctl.control.state import Draft, State
from secvne_ctl.dataplane import Deployment
from secvne_ctl.model import DETOUR, Part, Side, subject_called

_SEVERITY = {Harm.LOSSY: 1, Harm.RECOVERING: 2, **dict.fromkeys(STOPPED, 3)}
_SOUND = 0, ""


def remedied(state: Draft, network: Network) -> Network:
    for deployment in network.watched:
        network = _switched_over(state, network, deployment)
    side, why = better_side(state, network, network.current)
    if why:
        network = network.failed_over(side, state.now.date, "; ".join(why))
    if network.next and (side := better_side(state, network, network.next)[0]) is not network.next.serving:
        network = replace(network, next=network.next.serving_on(side))
    return network


def better_side(state: Draft, network: Network, deployment: Deployment) -> tuple[Side, list[str]]:
    """The side that should serve; and if that is the other, why."""
    serving, other = deployment.serving, deployment.serving.other
    if not deployment.embedding.parts_only_on(other):
        return serving, []
    damage = conditions.damage(state, network, deployment)
    why = _reasons_to_leave(state, network, deployment, damage)
    if why and not damage.stopping_only(other) and may_take_over(state, network, deployment):
        return other, why
    return serving, []


def may_take_over(state: State, network: Network, deployment: Deployment) -> bool:
    """Whether the side that does not serve has its hosts, and its switches can be told."""
    other = deployment.serving.other
    return not hosts.unready(network, other) and not missing_rules.has_stuck_gate(state, deployment, other)


def _reasons_to_leave(state: Draft, network: Network, deployment: Deployment, damage: Damage) -> list[str]:
    """The other side of a real workload is another process, with none of its state. So a new path comes first."""
    serving, is_harmless = deployment.serving, not hosts.has_workloads(network)
    if lost := damage.stopping_only(serving):
        lacks_node = not damage.parts(*STOPPED).isdisjoint(
            deployment.embedding.parts_only_on(serving) & deployment.embedding.places.keys()
        )
        search = network.failed_search(state.outage, deployment)
        if is_harmless or lacks_node or (search and search.is_final):
            return lost
    if deployment is network.current and (absent := hosts.replaceable(network, state.now.seconds)):
        return absent
    return damage.causes_only_on(serving, Harm.LOSSY) if is_harmless and damage.spares(serving.other) else []


def _switched_over(state: Draft, network: Network, deployment: Deployment) -> Network:
    """With each link on the better of its two paths. Where they are equal, it stays where the switches have put it."""
    number = deployment.ids.network
    if not any(route.detour for route in deployment.embedding.links):
        return network
    worst: defaultdict[Part, tuple[int, str]] = defaultdict(lambda: _SOUND)
    for fault in conditions.all_damage(state, network, deployment).faults:
        worst[fault.part] = max(worst[fault.part], (_SEVERITY.get(fault.harm, 0), fault.cause), key=lambda w: w[0])

    counts = {}
    for link, route in enumerate(deployment.embedding.links):
        (first, cause), (second, _) = (worst[Part(route.between, role)] for role in (Side.WORKING, DETOUR))
        count = deployment.switchovers_of(link)
        is_latched = (number, link, count) in network.latches
        # With both paths broken, each switchover would only bring the next.
        if not route.detour or second == first == _SEVERITY[Harm.DOWN] or not (is_latched or second < first):
            continue
        # Two at once clear the latch, and leave the traffic on the first path.
        counts[link] = count + (1 if second <= first else 2)
        if second <= first and deployment is network.current:
            path = " > ".join(deployment.in_use.links[link].detour[0].switches)
            which = "working path again" if count % 2 else "detour"
            detail = f"{subject_called(route.between)} takes its {which}, {path}: {cause or 'the switches chose it'}"
            network = network.noting(state.now.date, EventKind.DETOURED, detail)
    if not counts:
        return network
    latches = frozenset(latch for latch in network.latches if latch[0] != number or latch[1] not in counts)
    return replace(network, latches=latches).replacing(number, deployment.switched_over(counts))
