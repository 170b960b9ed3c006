"""What one connected switch is known to hold, and how that compares with what it does hold."""

import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

from secvne_ctl.dataplane.pipeline import is_ours
from secvne_ctl.dataplane.rules import Flow, Group, Rule, Rules
from secvne_ctl.openflow.dumps import DumpReader, Unreadable
from secvne_ctl.openflow.session import Session

STRAY = 0
"""The number of the rules that belong to no network."""

WHOLE_SWITCH = threading.Lock()
"""Held to compile or parse all rules of a switch. Many threads at that are no faster than one, and starve REST."""

_INSPECTION_SECONDS = 3.0


@dataclass(frozen=True)
class Difference:
    kind: Literal["missing", "changed", "stray"]
    network: int
    rule: str


class Mirror:
    """Rules are filed under their network's number."""

    def __init__(self, session: Session, shared: bool) -> None:
        self.session = session
        self._shared = shared
        self._reader = DumpReader()
        self._turn = threading.Lock()
        self._held: dict[int, Rules] | None = None

    def change(self, wanted: Mapping[int, Rules]) -> dict[int, str]:
        """Send the difference. Returns what the switch refused, by number."""
        with self._turn:
            return self._change(self._held or {}, wanted)

    def replace(self, wanted: Mapping[int, Rules], unless: Callable[[Rules], bool]) -> dict[int, str] | None:
        """As `change`, from what the switch says it holds, and leaving it nothing else. None if `unless` objects."""
        with self._turn:
            dump = self.session.dump()
            with WHOLE_SWITCH:
                found = self._read(dump)
            if unless(found):
                return None
            held = {number: found.take(rules) for number, rules in wanted.items()}
            return self._change(held | {STRAY: found}, wanted)

    def differences(self) -> list[Difference]:
        """Where the switch departs from what it was sent. Changes wait only while it lists its rules."""
        if not self._turn.acquire(timeout=_INSPECTION_SECONDS):
            raise Unreadable("it has not confirmed its last change")
        try:
            if self._held is None:
                raise Unreadable("it has not been given its rules yet")
            dump, held = self.session.dump(_INSPECTION_SECONDS), dict(self._held)
        finally:
            self._turn.release()
        return list(_differences(held, self._read(dump)))

    def _read(self, dump: list[bytes]) -> Rules:
        found = self._reader.rules(dump)
        return Rules.of(filter(is_ours, found)) if self._shared else found

    def _change(self, held: dict[int, Rules], wanted: Mapping[int, Rules]) -> dict[int, str]:
        refused = self.session.change({number: (held.pop(number, Rules()), rules) for number, rules in wanted.items()})
        held.update({number: rules for number, rules in wanted.items() if any(rules)})
        self._held = held
        return refused


def _differences(held: Mapping[int, Rules], found: Rules) -> Iterator[Difference]:
    for number, rules in held.items():
        if (there := found.take(rules)) != rules:
            places = {_place(rule): rule for rule in there}
            for rule in rules:
                if (other := places.get(_place(rule))) != rule:
                    yield Difference("changed" if other else "missing", number, _place(rule))
    yield from (Difference("stray", STRAY, _place(rule)) for rule in found)


def _place(rule: Rule) -> str:
    """What identifies a rule in a switch, in the words of the specification."""
    if not isinstance(rule, Flow):
        return f"{'group' if isinstance(rule, Group) else 'meter'} {rule.id}"
    fields = (f"{name}={_value(value)}" for name, value in sorted(rule.match))
    return "flow " + ",".join([f"table={rule.table}", f"priority={rule.priority}", *fields])


def _value(value: object) -> str:
    if isinstance(value, tuple):
        return "/".join(hex(half) if isinstance(half, int) else str(half) for half in value)
    return str(value)
