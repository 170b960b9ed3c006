"""The rules that catch wiring probes, and the rules of a network without the links that are not verified."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from secvne_ctl.dataplane.pipeline import Table
from secvne_ctl.dataplane.rules import Action, Flow, Group, Output, Rule, match
from secvne_ctl.model import BFD_MAC

PROBE_SOURCE, PROBE_TYPE = BFD_MAC, 0x88B6
"""No host may have that address, so no switch passes a probe on for one."""

_CONTROLLER = 0xFFFFFFFD
_PRIORITY = 9
"""Below the labels, whose frames are then cached without regard to their source."""


def probe_rule(port: int) -> Flow:
    probes = match(in_port=port, eth_src=PROBE_SOURCE, eth_type=PROBE_TYPE)
    return Flow(Table.INGRESS, _PRIORITY, probes, actions=(Output(_CONTROLLER),))


def with_closed(links: Mapping[str, int], closed: Iterable[str]) -> dict[str, int]:
    """A switch's ports, with the numbers negated towards these neighbours. The real ones may be hosts' by now."""
    return {**links, **{neighbour: -links[neighbour] for neighbour in closed}}


def without_closed_links(rules: Iterable[Rule]) -> Iterator[Rule]:
    """For rules compiled `with_closed` links. They work as if those were cut, so a detour still takes over."""
    for rule in rules:
        if isinstance(rule, Flow):
            if not _is_closed(dict(rule.match).get("in_port")):
                yield rule._replace(actions=_open_only(rule.actions))
        elif isinstance(rule, Group):
            live = (bucket for bucket in rule.buckets if not _is_closed(bucket.watch))
            yield replace(rule, buckets=tuple(replace(each, actions=_open_only(each.actions)) for each in live))
        else:
            yield rule


def _open_only(actions: tuple[Action, ...]) -> tuple[Action, ...]:
    return tuple(action for action in actions if not (isinstance(action, Output) and _is_closed(action.port)))


def _is_closed(port: object) -> bool:
    return isinstance(port, int) and port < 0
