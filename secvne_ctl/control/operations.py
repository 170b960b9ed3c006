"""The commands that need no solver: deleting, failing over by hand, attaching, draining and reloading. Expiry too."""

from dataclasses import replace
from functools import partial

from secvne_ctl.control import commits, conditions, failures, guards, hosts, networks, rollout
from secvne_ctl.control.effects import Rewire
from secvne_ctl.control.errors import NoBackup, NoSuchHost
from secvne_ctl.control.events import Attach, AwaitSwitches, Command, Delete, Drain, Expired, FailOver, Reload
from secvne_ctl.control.journal import Note
from secvne_ctl.control.network import EventKind, Network
from secvne_ctl.control.state import Commit, Draft
from secvne_ctl.model import Request
from secvne_ctl.model.edits import edited_resources
from secvne_ctl.model.machine_actions import machine_actions
from secvne_ctl.spec.errors import quoted, suggestion


def delete(state: Draft, command: Delete) -> None:
    """The reply is the network as it was."""
    state.network(command.name, command.caller, command.etags)

    def stored(state: Draft) -> None:
        networks.remove(state, network := state.networks[command.name], f"deleted by {command.caller}")
        _reply_after_switches(command, state, network)

    commits.commit_network(state, Commit(command.name, stored, partial(_reply, command)), None)


def expired(state: Draft, event: Expired) -> None:
    if (network := state.networks.get(event.name)) and guards.lifetime_is_the_same(network, event.at):
        networks.remove(state, network, "expired")
        state.unsaved = state.unsaved.insert(event.name)


def fail_over(state: Draft, command: FailOver) -> None:
    name, time = command.name, state.now.date
    network = state.network(name, command.caller)
    side = command.to or network.latest.serving.other
    if not network.latest.request.has_backup:
        raise NoBackup(f'"{name}" has no backup side: none of its nodes asks for avail 1 or 2')
    for each in network.watched:
        if side is not each.serving and (lost := conditions.damage(state, network, each).stopping_only(side)):
            raise NoBackup(f'the {side} side of "{name}" cannot serve: {"; ".join(lost)}')

    unready = hosts.unready(network, side)

    def edit(network: Network) -> Network:
        chosen = network.failed_over(side, time, "on request", command.caller)
        lacking = {host for host, absence in hosts.missing(chosen).items() if not absence.is_spare}
        return chosen if chosen is network else replace(chosen, excused=frozenset(lacking.union(unready)))

    commits.commit_edit(state, network, edit, partial(_reply_after_switches, command), partial(_reply, command))


def attach(state: Draft, command: Attach) -> None:
    network, host, side = state.network(command.name, command.caller), command.host, command.side
    command.caller.require_admin("keeping a node in place")
    deployment, time = network.latest, state.now.date
    node = node_of(deployment.request, host)
    if side not in deployment.request.nodes[node].sides:
        raise NoSuchHost(f"host {host} has no backup port, since node {node} is not replicated")
    plug, is_news = (host, side), ((host, side) in network.attached) != command.attached

    def edit(network: Network) -> Network:
        if not command.attached:
            graces = {other: seconds for other, seconds in network.graces.items() if other != plug}
            network = replace(network, graces=graces, presence=network.presence.forgetting(plug))
        elif command.grace is not None:
            network = replace(network, graces={**network.graces, plug: command.grace})
        if not is_news:
            return network
        if command.attached:
            network = replace(network, presence=network.presence.awaiting(plug))
        kind = EventKind.ATTACHED if command.attached else EventKind.DETACHED
        where = f"host {host}, {side} side, on {deployment.embedding.nodes[node].on(side)}"
        return replace(network, attached=network.attached ^ {plug}).noting(time, kind, where, command.caller)

    return commits.commit_edit(state, network, edit, partial(_reply, command), partial(_reply, command))


def node_of(request: Request, host: str) -> str:
    if host not in request.node_of:
        raise NoSuchHost(f'network "{request.name}" has no host {quoted(host)}{suggestion(host, request.node_of)}')
    return request.node_of[host]


def drain(state: Draft, command: Drain) -> None:
    """The reply is the names of the networks on those switches."""
    switches = frozenset(command.switches)
    drained = state.drained - switches if command.ending else state.drained | switches

    def stored(state: Draft) -> None:
        state.drained = drained
        state.note(Note())
        networks.review_later(state, names := state.users_of(switches))
        networks.retry_healing(state)
        state.reply(command.ticket, names)

    commits.commit_drains(state, Commit(None, stored, partial(_reply, command)), drained)


def reload(state: Draft, command: Reload) -> None:
    """Only the networks on an edited switch or link are looked at, and only the rules that change are compiled."""
    old, new = state.substrate, command.substrate
    if new != old or list(new.nodes) != list(old.nodes):
        state.substrate, state.ledger = new, state.ledger.copy(new)
        state.tunnels = state.tunnels_on(new)
        # Any network's document may show the edit, if it changes the hosts' MTU, or whether paths have delays.
        shows_in_all = (new.host_mtu, new.has_delays) != (old.host_mtu, old.has_delays)
        state.note(Note(state.networks if shows_in_all else ()))
        networks.review_later(state, state.users_of(edited_resources(old, new)))
        networks.retry_healing(state)
        failures.rewire(state)
        state.emit(Rewire(new))
        for name, action in machine_actions(old, new, state.tunnels).items():
            state.log(f"on {name}, run `{action.command}`: {'; '.join(action.reasons)}")
    state.reply(command.ticket)


def await_switches(state: Draft, command: AwaitSwitches) -> None:
    if network := state.networks.get(command.name):
        _reply_after_switches(command, state, network)
    else:
        state.reply(command.ticket)


def _reply(command: Command, state: Draft, outcome: object) -> None:
    state.reply(command.ticket, outcome)


def _reply_after_switches(command: Command, state: Draft, network: Network) -> None:
    rollout.after_switches(state, network, lambda state: state.reply(command.ticket, network))
