"""Has a switch take several changes, each whole or not at all, and keeps the record of what it holds exact."""

from collections.abc import Iterable, Iterator, Sequence

from secvne_ctl.openflow import messages
from secvne_ctl.openflow.changes import Change
from secvne_ctl.openflow.entries import METER, Entries, Entry, in_doubt
from secvne_ctl.openflow.session import Inbox, Session

_ONE_NETWORK_BYTES = 2**13
"""Enough for an ordinary network, whose admission then waits for one round trip."""


async def apply(session: Session, batch: Sequence[tuple[Change, Entries]]) -> list[str | None]:
    """Each change comes with the entries that it applies to, which are updated. Returns what was refused of each."""
    transactions = [_Transaction(session, *each) for each in batch]
    for phase in (_Transaction.stage, _Transaction.commit, _Transaction.finish):
        sized = ((message, len(message)) for each in transactions for message in phase(each))
        await session.transfer(sized, at_once=_ONE_NETWORK_BYTES)
    return [each.result() for each in transactions]


class _Transaction:
    def __init__(self, session: Session, change: Change, held: Entries) -> None:
        self._session = session
        self._held = held
        self._writes, self._new_meters = _without_meters(change.writes)
        self._deletions, self._old_meters = _without_meters(change.deletions)
        # One for both phases, since a commit that fails blames a message that was staged.
        self._inbox = session.inbox()
        self._meters: list[tuple[bytes, bytes | None, Inbox]] = []
        # A single message is atomic without a bundle.
        self._is_bundled = len(self._writes) + len(self._deletions) > 1 or bool(self._new_meters)
        self._commits_at_once = change.is_inert
        self._is_taken = False

    def stage(self) -> Iterator[bytes]:
        for key, value in self._new_meters:
            self._meters.append((key, value, inbox := self._session.inbox()))
            yield messages.write(inbox.xid, key, value, exists=key in self._held)
        xid = self._inbox.xid
        if self._new_meters:
            yield messages.barrier(xid)
        if self._is_bundled:
            yield messages.open_bundle(xid)
        for message in self._messages(xid):
            yield messages.bundled(xid, message) if self._is_bundled else message
        if self._is_bundled and self._commits_at_once:
            yield messages.end_bundle(xid, commit=True)

    def commit(self) -> Iterator[bytes]:
        # It waits for the answer to the staging, or the switch would commit without the messages that it refused.
        if self._is_bundled and not self._commits_at_once:
            yield messages.end_bundle(self._inbox.xid, commit=not self._refusal())

    def finish(self) -> Iterator[bytes]:
        self._is_taken = not self._refusal()
        # Last, since deleting a meter deletes the flows that use it.
        for key, value in self._old_meters if self._is_taken else ():
            self._meters.append((key, None, inbox := self._session.inbox()))
            yield messages.delete(inbox.xid, key, value)

    def result(self) -> str | None:
        done: list[tuple[bytes, bytes | None]] = [(key, value) for key, value, box in self._meters if not box.refusal]
        if self._is_taken:
            done += [*self._writes, *((key, None) for key, _ in self._deletions)]
        elif self._commits_at_once:
            done += [(key, in_doubt(key, value)) for key, value in self._writes]
        for key, value in done:
            if value is None:
                self._held.pop(key, None)
            else:
                self._held[key] = value
        return self._refusal()

    def _messages(self, xid: int) -> Iterator[bytes]:
        for key, value in self._writes:
            # A group that is in doubt can be neither added nor modified. Its flows are in doubt too, and follow.
            if self._held.get(key) == b"":
                yield messages.delete(xid, key, value)
            yield messages.write(xid, key, value, exists=bool(self._held.get(key)))
        yield from (messages.delete(xid, key, value) for key, value in self._deletions)

    def _refusal(self) -> str | None:
        inboxes = (*(inbox for _, _, inbox in self._meters), self._inbox)
        return next(filter(None, (inbox.refusal for inbox in inboxes)), None)


def _without_meters(entries: Iterable[Entry]) -> tuple[list[Entry], list[Entry]]:
    """The flows and groups, and the meters."""
    return [each for each in entries if each[0][0] != METER], [each for each in entries if each[0][0] == METER]
