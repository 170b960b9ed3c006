"""One connection to a switch, as calls that return once the switch has answered."""

import contextlib
import itertools
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from secvne_ctl.dataplane.pipeline import Table
from secvne_ctl.dataplane.rules import Flow, Rule, Rules
from secvne_ctl.openflow import codec
from secvne_ctl.openflow.codec import Message

REPLY_TIMEOUT = 30.0

# Open vSwitch discards a bundle that stays open for ten seconds, so a large change goes in rounds.
_BUNDLES_AT_ONCE = 64
_OFFER_SECONDS = 0.01

K = TypeVar("K")


class SessionLost(Exception):
    """The connection has closed, or the switch has stopped answering."""


@dataclass(frozen=True)
class Leadership:
    """A controller's right to the switches. Of several on one store, each that takes over has a later generation."""

    generation: int | None = None
    on_lost: Callable[[str], None] = print


class Inbox:
    """The replies to some messages. It receives them for as long as someone holds it."""

    def __init__(self) -> None:
        self.replies: list[bytes] = []
        self.is_asked = False


_Replies = dict[int, Inbox]


class Session:
    def __init__(self, datapath: Any, leadership: Leadership) -> None:
        self.datapath = datapath
        self._leadership = leadership
        self.closed = False
        self._xids = itertools.count(1)
        self._arrived = threading.Condition()
        self._inboxes: WeakValueDictionary[int, Inbox] = WeakValueDictionary()  # by xid
        datapath.socket.claim = self._claim

    def close(self) -> None:
        with self._arrived:
            self.closed = True
            self._arrived.notify_all()

    def ask(self, message: Message) -> Inbox:
        """Send a message without waiting for a switch that is stuck, which then simply never replies."""
        inbox = Inbox()
        with contextlib.suppress(OSError, ValueError):
            inbox.is_asked = self.datapath.socket.offer(self._encode([(message, inbox)]), _OFFER_SECONDS)
        return inbox

    def await_reply(self, inbox: Inbox, seconds: float) -> bool:
        with self._arrived:
            self._arrived.wait_for(lambda: inbox.replies or self.closed, seconds)
        return bool(inbox.replies)

    def claim_role(self) -> None:
        """From here on, the switch refuses every change from a controller of an earlier generation."""
        if self._leadership.generation is not None:
            replies = {0: Inbox()}
            self._exchange({0: [codec.master_request(self._leadership.generation)]}, replies)
            if refusal := _refusals(replies).get(0):
                if "STALE" in refusal:
                    self._leadership.on_lost("a switch knows a later controller")
                raise SessionLost(f"it will not have this controller for its master: {refusal}")

    def dump(self, seconds: float = REPLY_TIMEOUT) -> list[bytes]:
        """The replies that list every flow, group and meter."""
        inbox = Inbox()
        self._exchange({0: codec.dump_requests()}, {0: inbox}, seconds)
        return inbox.replies

    def change(self, changes: Mapping[int, tuple[Rules, Rules]]) -> dict[int, str]:
        """Take each numbered set of rules from held to wanted, in order. Returns what the switch refused, by number.

        A set's flows and groups change atomically, so a refused rule never leaves half a network in force.
        """
        needed = [(number, held, wanted) for number, (held, wanted) in changes.items() if held != wanted]
        overwrites = {number: flow for number, held, wanted in needed if (flow := _one_overwrite(held, wanted))}
        # A single message is atomic without a bundle. So failovers go first, all in one round trip.
        replies = {number: Inbox() for number in overwrites}
        self._exchange({number: [codec.overwrite(flow)] for number, flow in overwrites.items()}, replies)
        refused = _refusals(replies)

        needed = [change for change in needed if change[0] not in overwrites]
        for start in range(0, len(needed), _BUNDLES_AT_ONCE):
            refused |= self._transact(needed[start : start + _BUNDLES_AT_ONCE])
        return refused

    def _transact(self, changes: Sequence[tuple[int, Rules, Rules]]) -> dict[int, str]:
        # One inbox for all three steps, since a failed commit blames a message of the first.
        replies: _Replies = {number: Inbox() for number, _, _ in changes}
        batches = {number: _staged(number, held, wanted) for number, held, wanted in changes}
        # A bundle would commit without the messages that were refused on their way in. So the commit waits a round
        # trip, unless no part of the bundle could do harm.
        harmless = {number for number, held, wanted in changes if _is_inert(held, wanted)}
        for number in harmless:
            batches[number].append(codec.end_bundle(number, commit=True))
        self._exchange(batches, replies)
        refused = _refusals(replies)
        self._exchange(
            {n: [codec.end_bundle(n, commit=n not in refused)] for n in replies if n not in harmless}, replies
        )

        # Meters cannot be bundled, and deleting one deletes the flows that use it.
        refused = _refusals(replies)
        unused = {n: list(_deletions(held.meters, wanted.meters)) for n, held, wanted in changes if n not in refused}
        self._exchange(unused, replies)
        return _refusals(replies)

    def _exchange(
        self, batches: Mapping[int, Sequence[Message]], replies: _Replies, seconds: float = REPLY_TIMEOUT
    ) -> None:
        """Send the messages and wait until the switch has dealt with them. Replies go under their batch's number."""
        outgoing = [(message, replies[number]) for number, batch in batches.items() for message in batch]
        if not outgoing:
            return
        done = Inbox()
        try:
            self.datapath.socket.sendall(self._encode([*outgoing, (codec.barrier(), done)]))
        except OSError:
            # Part of a message may have gone out, so the connection is of no more use.
            self.datapath.close()
            raise SessionLost("the connection closed") from None
        if not self.await_reply(done, seconds):
            raise SessionLost("the connection closed" if self.closed else f"no answer in {seconds:.0f} s")

    def _encode(self, outgoing: Iterable[tuple[Message, Inbox]]) -> bytes:
        data = bytearray()
        for message, inbox in outgoing:
            xid = next(self._xids) % 2**32
            self._inboxes[xid] = inbox
            data += codec.encoded(message, xid)
        return bytes(data)

    def _claim(self, kind: int, xid: int, reply: bytes) -> bool:
        if kind not in codec.REPLY_TYPES or (inbox := self._inboxes.get(xid)) is None:
            return False
        with self._arrived:
            inbox.replies.append(reply)
            self._arrived.notify_all()
        return True


def _one_overwrite(held: Rules, wanted: Rules) -> Flow | None:
    """The new form of a flow, if that is all the difference."""
    if held.flows.keys() != wanted.flows.keys() or (held.groups, held.meters) != (wanted.groups, wanted.meters):
        return None
    changed = [flow for key, flow in wanted.flows.items() if held.flows[key] is not flow and held.flows[key] != flow]
    return changed[0] if len(changed) == 1 else None


def _is_inert(held: Rules, wanted: Rules) -> bool:
    """A new network with no host plugged in here. What is missing of it can only make frames drop."""
    return not any(held) and not any(flow.goto == Table.SOURCE for flow in wanted.flows.values())


def _staged(bundle: int, held: Rules, wanted: Rules) -> list[Message]:
    bundled = [
        *_writes(held.groups, wanted.groups),
        *_writes(held.flows, wanted.flows),
        *_deletions(held.flows, wanted.flows),
        *_deletions(held.groups, wanted.groups),
    ]
    meters = list(_writes(held.meters, wanted.meters))
    return [*meters, *([codec.barrier()] if meters else []), *codec.open_bundle(bundle, bundled)]


def _writes(held: Mapping[K, Rule], wanted: Mapping[K, Rule]) -> Iterator[Message]:
    return (codec.write(rule, exists=key in held) for key, rule in wanted.items() if held.get(key) != rule)


def _deletions(held: Mapping[K, Rule], wanted: Mapping[K, Rule]) -> Iterator[Message]:
    return (codec.delete(rule) for key, rule in held.items() if key not in wanted)


def _refusals(replies: _Replies) -> dict[int, str]:
    """The first error under each number that has one."""
    first = {number: next(filter(None, map(codec.refusal, inbox.replies)), None) for number, inbox in replies.items()}
    return {number: refusal for number, refusal in first.items() if refusal}
