"""Every change to a network goes through `put` or `remove`, which keep all that follows from it in step."""

from collections.abc import Iterable
from dataclasses import replace
from enum import IntEnum

from rpds import HashTrieSet

from secvne_ctl.access import Use
from secvne_ctl.control import conditions, failover, guards, history, hosts, missing_rules, rollout
from secvne_ctl.control.damage import STOPPED, Status
from secvne_ctl.control.effects import Metric, Record, SetTimer, WhenIdle
from secvne_ctl.control.events import ChangeDue, Expired, HostsDue, ReviewDue
from secvne_ctl.control.journal import Note
from secvne_ctl.control.network import Network, use_of
from secvne_ctl.control.state import Draft
from secvne_ctl.model import Resource

IN_FLIGHT_SECONDS = 0.5
"""How long replaced rules stay, for the frames that have entered by them."""
SETTLE_SECONDS = 0.3
"""Before healing: for the rest of a failure to show, and for the failovers to have the processor to themselves."""
_REVIEWS_AT_ONCE = 10


class Urgency(IntEnum):
    """The order of healing."""

    DOWN = 0
    DEGRADED = 1
    RETRY = 2


def put(state: Draft, network: Network, is_stored: bool = False) -> None:
    """Make this the network of its name, once it has reacted to any damage and taken any step that is due."""
    old = state.networks.get(network.name)
    if not is_stored and not (old and network.is_stored_like(old)):
        state.unsaved = state.unsaved.insert(network.name)
    _replace(state, old, network)
    advance(state, network.name)
    react(state, network.name)


def remove(state: Draft, network: Network, how: str) -> None:
    _replace(state, network, None)
    state.damaged = state.damaged.discard(network.name)
    state.log(f"network {network.name}: {how}")


def review(state: Draft, names: Iterable[str]) -> None:
    """Look again at networks whose switches or links have changed."""
    for name in names:
        put(state, state.networks[name])


def review_later(state: Draft, names: Iterable[str]) -> None:
    """As `review`, but in pieces, between which a failover can get through."""
    was_idle = not state.unreviewed
    for name in names:
        state.unreviewed = state.unreviewed.push(name)
    if was_idle and state.unreviewed:
        state.emit(WhenIdle(ReviewDue()))


def review_due(state: Draft, _: ReviewDue) -> None:
    for _piece in range(_REVIEWS_AT_ONCE):
        if state.unreviewed:
            name, _rank, state.unreviewed = state.unreviewed.pop()
            if network := state.networks.get(name):
                fitted = network.on(state.substrate, state.tunnels)
                put(state, fitted, is_stored=fitted.terms is network.terms)
    if state.unreviewed:
        state.emit(WhenIdle(ReviewDue()))


def retry_healing(state: Draft, seconds: float = SETTLE_SECONDS) -> None:
    """Have all damaged networks tried again, within so many seconds."""
    if state.damaged and (state.retry_at is None or state.retry_at > state.now.seconds + seconds):
        state.retry_at = state.wake("retry", seconds)


def amend(state: Draft, network: Network) -> None:
    """Take a change that the controller has made by itself. It is stored afterwards."""
    if network is not (old := state.networks[network.name]):
        if not network.is_stored_like(old):
            state.unsaved = state.unsaved.insert(network.name)
        _replace(state, old, network)


# Reacting


def react(state: Draft, name: str) -> None:
    """Take a detour or fail over if that helps, bring the history up to date, and ask for what else is needed."""
    network = _surveyed(state, state.networks[name])
    told = network.history
    network = failover.remedied(state, network)
    damages = conditions.damages_of(state, network)
    amend(state, network := history.updated(state, network, damages, is_explained=network.history is not told))

    is_well = network.reported_state is Status.ACTIVE and not any(damages)
    state.damaged = state.damaged.discard(name) if is_well else state.damaged.insert(name)
    serving = network.current.serving
    if damages[0].paths_on(serving, *STOPPED) and not network.failed_search(state.outage, network.current):
        state.rerouting_needed = state.rerouting_needed.push(name)
    if any(damages):
        urgency = Urgency.DOWN if damages[0].status(serving) is Status.DOWN else Urgency.DEGRADED
        state.healing_needed = state.healing_needed.push(name, urgency)
    elif network.provisional and not network.repairs:
        state.healing_needed = state.healing_needed.push(name, Urgency.RETRY)


def hosts_due(state: Draft, event: HostsDue) -> None:
    if event.name in state.networks:
        react(state, event.name)


def _surveyed(state: Draft, network: Network) -> Network:
    """With what its switches have last said of its hosts, and of its first rules."""
    if (presence := hosts.survey(state, network, state.now.seconds)) != network.presence:
        network = replace(network, presence=presence)
    if arrived := {host for host in network.excused if (host, network.current.serving) in presence.live}:
        network = replace(network, excused=network.excused - arrived)
    if due := hosts.next_deadline(network, state.now.seconds):
        state.emit(SetTimer(HostsDue(network.name), due, HostsDue(network.name)))
    if not network.is_installed and missing_rules.is_in_force(state, network.current):
        network = replace(network, is_installed=True)
    return network


# Make before break


def advance(state: Draft, name: str) -> bool:
    """Take a network through as many phases of a change as its switches allow. Returns whether it moved on."""
    before = network = state.networks[name]
    if not network.deployments[1:] or name in state.unreviewed or not guards.no_commit_is_about(state, network):
        return False
    if network.next and _may_cut_over(state, network):
        amend(state, network := network.cut_over())

    now, outgoing = state.now.seconds, network.outgoing
    if guards.cut_over_is_stored(state, network):
        outgoing = tuple(each for each in outgoing if each.until is None or each.until > now)
    if guards.switches_hold(state, network.uid, set(network.current.switches)):
        ending = now + IN_FLIGHT_SECONDS
        outgoing = tuple(replace(each, until=ending) if each.until is None else each for each in outgoing)
    if outgoing != network.outgoing:
        amend(state, replace(network, outgoing=outgoing))
    if due := [each.until for each in outgoing if each.until and each.until > now]:
        state.emit(SetTimer(ChangeDue(name), min(due), ChangeDue(name)))
    return state.networks[name] is not before


def move_on(state: Draft, name: str) -> None:
    """Advance a network, if it is still there, and react to what that brings."""
    if name in state.networks and advance(state, name):
        react(state, name)


def change_due(state: Draft, event: ChangeDue) -> None:
    move_on(state, event.name)


def _may_cut_over(state: Draft, network: Network) -> bool:
    new = network.latest
    harm = conditions.damage(state, network, new)
    serving = failover.better_side(state, network, new)[0]
    current = conditions.damage(state, network, network.current)
    status = current.status(failover.better_side(state, network, network.current)[0])
    needed = set(new.switches)
    # What carries no traffic now has nothing to lose, and need not wait for a switch of the idle side.
    if status is Status.DOWN:
        needed &= {resource for part in new.in_use.parts_on(serving) for resource in new.in_use.parts[part]}
    return guards.next_is_no_worse(status, harm.status(serving)) and guards.switches_hold(state, network.uid, needed)


# What follows from a change


def _replace(state: Draft, old: Network | None, new: Network | None) -> None:
    if new and new.name in state.unreviewed:
        new = new.on(state.substrate, state.tunnels)
    network = new or old
    if new is old or not network:
        return
    name = network.name
    state.networks = state.networks.insert(name, new) if new else state.networks.remove(name)
    state.note(Note([name]) if new else Note(deleted=(name, network.owner)))
    rollout.roll_out(state, old, new)
    if _footprint(old) != _footprint(new):
        _index(state, name, old.resources if old else frozenset(), new.resources if new else frozenset())
        _book(state, name, new, is_new=not old)
        used = state.usage.get(network.owner, Use()).minus(use_of(old)).plus(use_of(new))
        state.usage = state.usage.insert(network.owner, used)
    if (expires := new and new.expires) != (old and old.expires):
        at = state.now.seconds + (expires - state.now.date).total_seconds() if expires else None
        state.emit(SetTimer((Expired, name), at, Expired(name, expires or state.now.date)))
    if old and new:
        if new.latest.serving is not old.latest.serving or (
            new.next and new.current.serving is not old.current.serving
        ):
            state.emit(Record(Metric.FAILOVER))
        told = set(map(id, old.history))
        for entry in (entry for entry in new.history if id(entry) not in told):
            state.log(f"network {name}: {entry}")


def _footprint(network: Network | None) -> object:
    """Changes whenever the network's reservation, or the switches and links that it uses, may have."""
    return network and ([each.ids for each in network.deployments], len(network.booked))


def _index(state: Draft, name: str, before: frozenset[Resource], after: frozenset[Resource]) -> None:
    for resource in before - after:
        state.users = state.users.insert(resource, state.users[resource].remove(name))
    for resource in after - before:
        state.users = state.users.insert(resource, state.users.get(resource, HashTrieSet()).insert(name))


def _book(state: Draft, name: str, network: Network | None, is_new: bool) -> None:
    ledger = state.edit_ledger()
    overfull = ledger.overfull(name)
    if network:
        first, *others = ((each.request, each.embedding) for each in network.booked)
        ledger.enter(*first, *others)
    else:
        ledger.release(name)
    # Capacity may have returned: to a network that had lost its room, or for one that could not be healed.
    review_later(state, state.users_of(overfull))
    if not is_new:
        retry_healing(state)
