"""The step: a state, an event and the time give the next state, and what is to be done. No I/O, and no waiting."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

from secvne_ctl.control import (
    admission,
    commits,
    detection,
    events,
    failures,
    guards,
    healing,
    healing_results,
    networks,
    operations,
    rollout,
)
from secvne_ctl.control.effects import Effect, Goal
from secvne_ctl.control.errors import REFUSALS
from secvne_ctl.control.events import Command, Event, Planned
from secvne_ctl.control.health import HealthTracker
from secvne_ctl.control.journal import Journal
from secvne_ctl.control.network import Network
from secvne_ctl.control.queues import pop
from secvne_ctl.control.state import Draft, Instant, State
from secvne_ctl.dataplane import Allocator, Identifiers
from secvne_ctl.model import Ledger, Rejected, Substrate

_Handlers = dict[type[Event], Callable[[Draft, Any], None]]


def _planned(state: Draft, event: Planned) -> None:
    planned = admission.planned if event.job.command else healing_results.planned
    planned(state, event.job, event.outcome)


_AT_ONCE: _Handlers = {
    events.Connected: failures.connected,
    events.Disconnected: failures.disconnected,
    events.Stalled: failures.stalled,
    events.PortChanged: failures.port_changed,
    **dict.fromkeys(detection.EVENTS, failures.detected),
    events.Answered: failures.answered,
    events.FailoverFound: failures.failover_found,
    events.SwitchoverFound: failures.switchover_found,
    events.Submit: admission.submit,
    events.Heal: healing.heal,
    events.AwaitSwitches: operations.await_switches,
    events.AwaitStore: commits.await_store,
    events.Written: commits.written,
    events.ReviewDue: networks.review_due,
    events.ChangeDue: networks.change_due,
    events.HostsDue: networks.hosts_due,
    events.WaitOver: rollout.wait_over,
    events.Tick: lambda *_: None,
}
# These wait while a write is in progress, so that each is checked against the state that it will change.
_BETWEEN_WRITES: _Handlers = {
    events.Planned: _planned,
    events.Delete: operations.delete,
    events.FailOver: operations.fail_over,
    events.Attach: operations.attach,
    events.Drain: operations.drain,
    events.Reload: operations.reload,
    events.Expired: operations.expired,
}


def step(before: State, event: Event, now: Instant) -> tuple[State, list[Effect]]:
    state = Draft(before, now)
    if type(event) in _AT_ONCE:
        _handle(state, event, _AT_ONCE)
    else:
        state.backlog = state.backlog.enqueue(event)
    return _finish(state)


def start(
    substrate: Substrate,
    stored: Iterable[Network],
    retired: Iterable[Identifiers],
    drained: frozenset[str],
    run: str,
    now: Instant,
) -> tuple[State, list[Effect]]:
    """The first state, from the store's networks, the oldest first. Raises ValueError if two have the same numbers."""
    health, allocator, stored, retired = HealthTracker(substrate), Allocator(), list(stored), list(retired)
    for ids in (*(each.ids for network in stored for each in network.deployments), *retired):
        allocator.claim(ids)
    outage = health.verdict(now.seconds)
    state = Draft(State(substrate, Journal(run), Ledger(substrate), allocator, health, outage, drained), now)
    # An earlier run may have sent any of it to any switch.
    for name in substrate.nodes:
        state.switches = state.switches.insert(name, replace(state.switch(name), last_number=allocator.last_network))

    for network in stored:
        labelled = _with_labelled_detours(state, network)
        networks.put(state, labelled.on(substrate, {}), is_stored=labelled is network and network.terms is not None)
        rollout.assume_held(state, labelled)
    owners = {each.ids.network: network for network in stored for each in network.deployments}
    for ids in retired:
        owner = owners.get(ids.network)
        uid, name = (owner.uid, owner.name) if owner else (f"retired {ids.network}", "that was deleted")
        for switch in rollout.label_ends(ids):
            if switch in substrate.nodes and uid not in state.switch(switch).goals:
                rollout.set_goal(state, switch, uid, Goal(0, name, (), {}))
        rollout.retire(state, uid, ids)
    for network in stored:
        if network.expires and network.expires <= now.date:
            operations.expired(state, events.Expired(network.name, network.expires))
    return _finish(state)


def _with_labelled_detours(state: Draft, network: Network) -> Network:
    """Format 3 of the store had no labels for them."""
    for each in network.watched:
        if len(each.ids.labels) < len(list(each.embedding.paths())):
            try:
                ids = state.edit_allocator().allocate(each.embedding, (each.embedding, each.ids))
            except Rejected as refusal:
                raise ValueError(f'the detours of network "{network.name}" need labels, but {refusal}') from None
            network = network.replacing(ids.network, each.but(ids=ids))
    return network


def _handle(state: Draft, event: Event, handlers: _Handlers) -> None:
    try:
        handlers[type(event)](state, event)
    except REFUSALS as refusal:
        if not isinstance(event, Command):
            raise
        state.reply(event.ticket, refusal)


def _finish(state: Draft) -> tuple[State, list[Effect]]:
    """Start whatever the step has made possible."""
    while state.backlog and guards.no_write_is_in_progress(state):
        event, state.backlog = pop(state.backlog)
        _handle(state, event, _BETWEEN_WRITES)
    admission.solve_next(state)
    healing.reroute_next(state)
    healing.heal_next(state)
    commits.save_if_due(state)
    return state.finish()
