"""From a goal to the entries that one switch should hold for it."""

import math
import zlib
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from secvne_ctl.control.effects import Goal
from secvne_ctl.control.pacer import Paced
from secvne_ctl.dataplane import Deployment, fixed_rules, gate, live_rules
from secvne_ctl.dataplane.drops import total_counted
from secvne_ctl.dataplane.pipeline import Table, cookie
from secvne_ctl.dataplane.rules import Flow, Group, Rule
from secvne_ctl.dataplane.wiring import without_closed_links
from secvne_ctl.openflow.entries import Entries, Entry, flow_key, flow_value, group_entry, meter_entry

PAGE_FLOWS = 32
"""A switch is read one cookie at a time, so a network's flows are spread over cookies with about this many each."""


class Pages(NamedTuple):
    """A network's pages at one switch. The counters of drops have the last ones, and so can be read alone."""

    totals: int
    """The pages below this one have all other flows."""
    details: range

    @classmethod
    def of(cls, deployment: Deployment, switch: str) -> "Pages":
        totals = math.ceil(deployment.node_rules.get(switch, 1) / PAGE_FLOWS)
        details = len(deployment.ports_at.get(switch, ())) + len(deployment.request.acl)
        return cls(totals, range(totals + 1, totals + 1 + math.ceil(details / PAGE_FLOWS)))

    def page(self, flow: Flow, key: bytes) -> int:
        if flow.table == Table.DROPPED:
            return self.details[zlib.crc32(key) % len(self.details)]
        return self.totals if total_counted(flow.table, flow.priority) else zlib.crc32(key) % self.totals


def page_count(deployment: Deployment, switch: str) -> int:
    pages = Pages.of(deployment, switch)
    return pages.details.stop if deployment.has_hosts_at(switch) else pages.totals


def gate_entry(deployment: Deployment) -> Entry:
    flow = gate(deployment)
    return flow_key(flow), flow_value(flow, cookie(deployment.ids.network, deployment.failovers))


class _Fixed(NamedTuple):
    deployment: Deployment
    links: list[int]
    entries: Entries


class Compiler:
    """It keeps each deployment's fixed entries, so a new host, a failover or a cut-over compiles only the rest."""

    def __init__(self, switch: str) -> None:
        self.switch = switch
        self._fixed: dict[str, list[_Fixed]] = {}  # by the network's uid

    def entries(self, uid: str, goal: Goal, ports: Mapping[str, int], admitting_only: bool = False) -> Paced[Entries]:
        """`ports` has the numbers of the hosts' ports, by name."""
        entries: Entries = {}
        for deployment, fixed in zip(goal.deployments, (yield from self.prepare(uid, goal)), strict=True):
            if deployment.admits or not admitting_only:
                entries.update(fixed.entries)
                live = live_rules(deployment, self.switch, goal.links, ports)
                yield from self._encode(deployment, goal, live, entries)
        return entries

    def prepare(self, uid: str, goal: Goal) -> Paced[list[_Fixed]]:
        known, needed = self._fixed.get(uid, ()), []
        for deployment in goal.deployments:
            links = [goal.links[neighbour] for neighbour in sorted(deployment.neighbours[self.switch])]
            fixed = next((f for f in known if f.deployment.has_fixed_rules_of(deployment) and f.links == links), None)
            if not fixed:
                fixed = _Fixed(deployment, links, {})
                yield from self._encode(
                    deployment, goal, fixed_rules(deployment, self.switch, goal.links), fixed.entries
                )
            needed.append(fixed)
        self._fixed.update({uid: needed}) if needed else self._fixed.pop(uid, None)
        return needed

    def _encode(self, deployment: Deployment, goal: Goal, rules: Iterable[Rule], entries: Entries) -> Paced[None]:
        if min(goal.links.values(), default=0) < 0:
            rules = without_closed_links(rules)
        number, pages = deployment.ids.network, Pages.of(deployment, self.switch)
        for count, rule in enumerate(rules, 1):
            if isinstance(rule, Flow):
                key = flow_key(rule)
                detail = deployment.failovers if rule.table == Table.GATE else pages.page(rule, key)
                entries[key] = flow_value(rule, cookie(number, detail))
            else:
                entries.update([group_entry(rule) if isinstance(rule, Group) else meter_entry(rule)])
            if count % 50 == 0:
                yield
