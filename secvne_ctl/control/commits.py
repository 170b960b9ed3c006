"""Writing to the store, one transaction at a time.

A change that someone asks for, and healing, are stored first and change nothing if that fails. A failover goes to the
switches first and is stored afterwards, as is anything else that cannot wait or be refused. Each write takes along all
that is unsaved, so the store always holds a state that the controller has had, or is about to have.
"""

import logging
from collections.abc import Callable

from rpds import HashTrieSet

from secvne_ctl.control import networks, rollout
from secvne_ctl.control.effects import Write
from secvne_ctl.control.events import AwaitStore, Written
from secvne_ctl.control.network import Network
from secvne_ctl.control.state import Commit, Draft
from secvne_ctl.dataplane import Identifiers

SAVE_SECONDS = 0.1
"""How long the switches have the processor to themselves after a failover, before it is stored."""
RETRY_SECONDS = 1.0

Edit = Callable[[Network], Network]


def commit_network(state: Draft, commit: Commit, after: Network | None) -> None:
    """Store the commit's network as it will be, or its deletion."""
    assert commit.name
    given_up = list(rollout.given_up(state.networks.get(commit.name), after))
    _write(state, commit, {commit.name: after}, given_up)


def commit_drains(state: Draft, commit: Commit, drained: frozenset[str]) -> None:
    _write(state, commit, {}, [], drained)


def commit_edit(
    state: Draft,
    before: Network,
    edit: Edit,
    then: Callable[[Draft, Network], None],
    failed: Callable[[Draft, Exception], None],
) -> None:
    """Store an edit of a network, and then make it."""
    after = edit(before)

    def stored(state: Draft) -> None:
        # A failover does not wait for the disk, so one may have come between.
        now = state.networks[before.name]
        edited = (after if now is before else edit(now)).on(state.substrate, state.tunnels)
        networks.put(state, edited, is_stored=now is before and edited.terms is after.terms)
        then(state, state.networks[before.name])

    commit_network(state, Commit(before.name, stored, failed), after)


def save_if_due(state: Draft) -> None:
    if state.unsaved and not state.writing:
        if state.save_at is None:
            state.save_at = state.wake("save", SAVE_SECONDS)
        elif state.save_at <= state.now.seconds:
            _write(state, None, {}, [])


def await_store(state: Draft, command: AwaitStore) -> None:
    if state.store_error or not (state.unsaved or state.writing):
        state.reply(command.ticket)
    elif state.unsaved:
        state.store_waits += (command.ticket,)
    else:
        state.write_waits += (command.ticket,)


def written(state: Draft, event: Written) -> None:
    write, commit, error = state.writing, state.commit, event.error
    assert write
    state.writing = state.commit = None
    for ticket in state.write_waits:
        state.reply(ticket)
    state.write_waits = ()
    if error:
        # The commit's network too: a connection may be lost after its transaction got through.
        state.unsaved = state.unsaved.update(write.networks)
        state.save_at = state.wake("save", RETRY_SECONDS) if state.unsaved else None
        if not commit and str(error) != state.store_error:
            state.log(f"{error}; trying again", logging.ERROR)
    state.store_error = str(error) if error else None
    if commit:
        commit.failed(state, error) if error else commit.stored(state)
    for name in write.networks:
        networks.move_on(state, name)


def _write(
    state: Draft,
    commit: Commit | None,
    changes: dict[str, Network | None],
    retiring: list[Identifiers],
    drained: frozenset[str] | None = None,
) -> None:
    unsaved = {name: state.networks.get(name) for name in sorted(state.unsaved)}
    retired = state.retired.update(dict.fromkeys(retiring, 0))
    state.writing, state.commit = Write(unsaved | changes, retired, drained), commit
    state.unsaved, state.save_at = HashTrieSet(), None
    state.write_waits, state.store_waits = state.store_waits, ()
    state.emit(state.writing)
