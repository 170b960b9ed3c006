"""Writes into a network's history what has become of it: repairs that are confirmed, and each change of state."""

from collections.abc import Sequence
from dataclasses import replace

from secvne_ctl.control import conditions, hosts, missing_rules
from secvne_ctl.control.damage import Damage, Status
from secvne_ctl.control.network import EventKind, Network, Repair
from secvne_ctl.control.state import Draft


def updated(state: Draft, network: Network, damages: Sequence[Damage], is_explained: bool) -> Network:
    """`is_explained` says that a failover or a switchover has just told of the cause."""
    time, number = state.now.date, network.current.ids.network
    status, causes = conditions.harm_done(state, network, damages)
    if network.obstacle and not any(damages) and not state.is_blind:
        network = replace(network, obstacle=None)

    if vain := [repair for repair in network.repairs if _was_in_vain(state, network, repair)]:
        network = replace(network, repairs=tuple(each for each in network.repairs if each not in vain))
    if due := [repair for repair in network.repairs if repair.number <= number]:
        if _is_confirmed(state, network, due):
            network = replace(network, repairs=tuple(each for each in network.repairs if each.number > number))
            network = network.noting(time, EventKind.HEALED, "; ".join(repair.summary for repair in due))
            network = network if causes else replace(network, reported_state=status)
        elif status is not Status.DOWN and not any(fault.switch for each in damages for fault in each.faults):
            return network  # the switches are at work, and will answer in a moment

    # With no switch connected, nothing is known to be down. That is no recovery, and nor is a host that is awaited.
    is_open = state.is_blind or (network.reported_state is Status.DOWN and hosts.missing(network))
    if status is network.reported_state or (is_open and not causes):
        return network
    network = replace(network, reported_state=status)
    if not causes:
        return network.noting(time, EventKind.RECOVERED, "no part is at fault now")
    if status is Status.DOWN or not is_explained:
        return network.noting(time, EventKind(status.value), "; ".join(causes))
    return network


def _was_in_vain(state: Draft, network: Network, repair: Repair) -> bool:
    return repair.restores is not None and missing_rules.died_waiting(state, network.current, repair.restores)


def _is_confirmed(state: Draft, network: Network, repairs: list[Repair]) -> bool:
    """Of a repair from before a restart, only a switch that has been read since can tell."""
    alive = (name for name in network.current.switches if name not in state.outage.down)
    is_known = all(repair.origin for repair in repairs) or all(state.switch(name).is_read for name in alive)
    return is_known and missing_rules.is_in_force(state, network.current)
