"""From a goal to entries, and from the entries that a switch holds to those, in steps that are each safe.

A large network takes seconds, so these are generators. Each yields None now and then, to let other work go first.
"""

import math
import zlib
from collections.abc import Generator, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import TypeVar

from secvne_ctl.control.effects import Goal
from secvne_ctl.dataplane import Deployment, compile_rules, gate
from secvne_ctl.dataplane.pipeline import Table, cookie
from secvne_ctl.dataplane.rules import Flow, Group
from secvne_ctl.openflow.entries import (
    COOKIE_SIZE,
    FLOW,
    Entries,
    Entry,
    flow_key,
    flow_value,
    group_entry,
    meter_entry,
)

PAGE_FLOWS = 32
"""A switch is read one cookie at a time, so a network's flows are spread over cookies with about this many each."""
BUNDLE_ENTRIES = 200
"""Open vSwitch does nothing else while it commits a bundle."""

T = TypeVar("T")
Paced = Generator[None, None, T]


@dataclass
class Change:
    """What a switch takes whole or not at all, but for meters, which cannot be bundled."""

    writes: list[Entry] = field(default_factory=list)
    deletions: list[Entry] = field(default_factory=list)
    is_inert: bool = False
    """A new network with no host plugged in here. Were a part of it missing, frames could only be dropped."""

    def __len__(self) -> int:
        return len(self.writes) + len(self.deletions)


def pieces(items: Iterable[T], size: int) -> Iterator[list[T]]:
    source = iter(items)
    while piece := list(islice(source, size)):
        yield piece


def page_count(deployment: Deployment, switch: str) -> int:
    return math.ceil(deployment.node_rules.get(switch, 1) / PAGE_FLOWS)


def gate_entry(deployment: Deployment) -> Entry:
    flow = gate(deployment)
    return flow_key(flow), flow_value(flow, cookie(deployment.ids.network, deployment.failovers))


def compiled(goal: Goal, switch: str, ports: Mapping[str, int]) -> Paced[Entries]:
    entries: Entries = {}
    for deployment in goal.deployments:
        number, pages = deployment.ids.network, page_count(deployment, switch)
        first_page = cookie(number)
        for count, rule in enumerate(compile_rules(deployment, switch, goal.links, ports), 1):
            if not isinstance(rule, Flow):
                key, value = group_entry(rule) if isinstance(rule, Group) else meter_entry(rule)
            elif rule.table == Table.GATE:
                key, value = gate_entry(deployment)
            else:
                key = flow_key(rule)
                value = flow_value(rule, first_page if pages == 1 else cookie(number, zlib.crc32(key) % pages))
            entries[key] = value
            if count % 50 == 0:
                yield
    return entries


def differing(these: Entries, those: Entries, places_only: bool = False) -> Paced[list[Entry]]:
    """Those of `these` that `those` lack: the meters, then the groups, then the flows."""
    found: tuple[list[Entry], ...] = [], [], []
    for count, (key, value) in enumerate(these.items(), 1):
        if key not in those or (not places_only and those[key] != value):
            found[key[0]].append((key, value))
        if count % 1000 == 0:
            yield
    return [*found[0], *found[1], *found[2]]


def changes(held: Entries, wanted: Entries, has_hosts: bool) -> Iterator[Change | None]:
    """One change, if it is small. Otherwise what no frame can reach yet goes in first, and goes out last.

    Frames reach a network's rules only through the ingress table. So a refusal at any point leaves the switch
    forwarding as before, and never without its source checks or with half an ACL.
    """
    if len(wanted) <= BUNDLE_ENTRIES and held == wanted:
        return
    writes = yield from differing(wanted, held)
    deletions = (yield from differing(held, wanted, places_only=True))[::-1]
    if len(writes) + len(deletions) <= BUNDLE_ENTRIES:
        yield from filter(None, [Change(writes, deletions, is_inert=not held and not has_hosts)])
        return

    decisive = Change()
    for piece in pieces(writes, BUNDLE_ENTRIES):
        early = Change()
        for key, value in piece:
            # An entry that only moves to another cookie forwards as it did.
            alters = key in held and (key[0] != FLOW or held[key][COOKIE_SIZE:] != value[COOKIE_SIZE:])
            (decisive if alters or _is_ingress(key) else early).writes.append((key, value))
        yield early or None
    late = []
    for piece in pieces(deletions, 1000):
        decisive.deletions += (entry for entry in piece if _is_ingress(entry[0]))
        late += [entry for entry in piece if not _is_ingress(entry[0])]
        yield None
    yield decisive or None
    yield from (Change(deletions=piece) for piece in pieces(late, BUNDLE_ENTRIES))


def _is_ingress(key: bytes) -> bool:
    return key[0] == FLOW and key[1] == Table.INGRESS
