"""The switches and links that each part of a request could use, were it alone."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from secvne_ctl.model import (
    DETOUR,
    Choice,
    Hop,
    Levels,
    Part,
    Rejected,
    Request,
    Restrictions,
    Role,
    Side,
    Substrate,
    Switch,
    Variant,
    VirtualLink,
    VirtualNode,
)
from secvne_ctl.model.amounts import figure
from secvne_ctl.model.checker import unmet_demands


@dataclass(frozen=True)
class Candidates:
    """The variants of nodes and links that have a chance, and the options of the policy that are made of such."""

    switches: Mapping[VirtualNode, Mapping[Side, list[Switch]]]
    hops: Mapping[VirtualLink, Mapping[Role, list[Hop]]]
    """On the backup side too, if the link is protected in any alternative. Empty for paths that must stay."""
    choices: tuple[Choice, ...]

    @property
    def is_placed(self) -> bool:
        """Whether only routing is left."""
        return all(len(switches) <= 1 for sides in self.switches.values() for switches in sides.values())

    @classmethod
    def of(cls, substrate: Substrate, request: Request, restrictions: Restrictions) -> "Candidates":
        """Raises Rejected, with the reason, if some part has none in any alternative."""
        found: dict[Variant, Any] = {}
        refusals: dict[Variant, Rejected] = {}
        search = _Search(substrate, request, restrictions)
        for variants in request.variants.values():
            for each in variants:
                try:
                    found[each] = search.switches(each) if isinstance(each, VirtualNode) else search.hops(each)
                except Rejected as refusal:
                    refusals[each] = refusal
            if all(each in refusals for each in variants):
                raise _either([refusals[each] for each in variants])

        choices = []
        for choice in request.choices:
            choices.append({text: o for text, o in choice.items() if refusals.keys().isdisjoint(o.values())})
            if not choices[-1]:
                raise _either([next(refusals[v] for v in o.values() if v in refusals) for o in choice.values()])
            for variant in _variants(choice) - _variants(choices[-1]):
                found.pop(variant, None)
        switches = {each: options for each, options in found.items() if isinstance(each, VirtualNode)}
        hops = {each: options for each, options in found.items() if isinstance(each, VirtualLink)}
        return cls(switches, hops, tuple(choices))


class _Search:
    """A large request asks the same again and again, so answers are kept."""

    def __init__(self, substrate: Substrate, request: Request, restrictions: Restrictions) -> None:
        self._substrate = substrate
        self._request = request
        self._restrictions = restrictions
        self._known: dict[tuple[object, ...], Any] = {}
        self._secure: dict[tuple[object, ...], list[Switch]] = {}
        self._secure_links: dict[tuple[object, ...], list[tuple[Hop, float]]] = {}

    def switches(self, node: VirtualNode) -> dict[Side, list[Switch]]:
        backup = Part(node.name, Side.BACKUP)
        if backup in self._restrictions.places:
            self._require(node.replicated, f"node {node.name}: its backup must stay")
        elif backup in self._restrictions.absent:
            self._require(not node.replicated, f"node {node.name}: it cannot gain a backup while it serves")
        return {side: self._switches_on(node, side) for side in node.sides}

    def _switches_on(self, node: VirtualNode, side: Side) -> list[Switch]:
        part, nodes = Part(node.name, side), self._substrate.nodes
        pin = self._restrictions.places.get(part) or (node.at if side is Side.WORKING else None)
        closed = self._restrictions.closed_to(part)
        if (key := (node.cpu, node.secs, node.trusts, node.clouds, pin, closed)) in self._known:
            return self._known[key]  # type: ignore[no-any-return]
        self._require(pin not in closed, f"node {node.name}: pinned to {pin}, which is down or drained")
        self._require(pin is None or pin in nodes, f"node {node.name}: pinned to {pin}, which is not in the substrate")
        if (levels := (node.secs, node.trusts, node.clouds, pin)) not in self._secure:
            self._secure[levels] = list(filter(node.accepts, [nodes[pin]] if pin else nodes.values()))
        secure = self._secure[levels]
        if not (roomy := [switch for switch in secure if switch.cpu >= node.cpu]):
            raise Rejected(f"node {node.name}: {_lack(node, pin, secure)}{self._misspelt(node.clouds)}", proven=True)
        usable = self._known[key] = [switch for switch in roomy if switch.name not in closed]
        self._require(bool(usable), f"node {node.name}: every switch that could host it is down or drained")
        return usable

    def hops(self, link: VirtualLink) -> dict[Role, list[Hop]]:
        ends = [node for end in link.between for node in self._request.variants[end]]
        protected = any(isinstance(node, VirtualNode) and node.replicated for node in ends)
        if Part(link.between, DETOUR) in self._restrictions.paths:
            self._require(link.detour, f"link {link}: its detour must stay")
        roles: dict[Role, bool] = {Side.WORKING: True, Side.BACKUP: protected, DETOUR: link.detour}
        return {role: self._hops_on(link, role) for role, needed in roles.items() if needed}

    def _hops_on(self, link: VirtualLink, role: Role) -> list[Hop]:
        part, split = Part(link.between, role), self._request.may_split(link)
        if held := self._restrictions.paths.get(part):
            same = figure(sum(path.bw for path in held)) == figure(link.bw) and (split or len(held) == 1)
            suits = same and not any(unmet_demands(self._substrate, link, held))
            self._require(suits, f"link {link}: its {role} paths must stay")
            return []
        closed = self._restrictions.closed_to(part)
        # A share of split flow may use a link that has less room than the whole.
        least = _ANY_ROOM if split else link.bw
        if (key := (hop_demands(link), least, closed)) not in self._known:
            fit = [hop for hop, room in self._qualifying(link) if room >= least]
            self._known[key] = fit, [hop for hop in fit if closed.isdisjoint((hop, *hop))] if closed else fit
        fit, usable = self._known[key]
        if not fit:
            lack = f"no substrate link{_kind(link)} has room for {figure(link.bw)} Mbit/s"
            raise Rejected(f"link {link}: {lack}{self._misspelt(link.clouds)}", proven=True)
        self._require(bool(usable), f"link {link}: every substrate link that could carry it is down or drained")
        return usable  # type: ignore[no-any-return]

    def _qualifying(self, link: VirtualLink) -> list[tuple[Hop, float]]:
        """The substrate links that meet all its demands but for bandwidth, with their room."""
        if (demands := hop_demands(link)) not in self._secure_links:
            barred = {name for name, cloud in self._substrate.clouds.items() if not link.accepts(cloud)}
            outside = {name for name, s in self._substrate.nodes.items() if s.cloud.name in barred} if barred else set()
            secs = set(filter(link.secs.__contains__, {offer.sec for offer in self._substrate.links.values()}))
            slowest = math.inf if link.max_delay is None else link.max_delay
            self._secure_links[demands] = [
                (hop, offer.bw)
                for hop, offer in self._substrate.links.items()
                if offer.sec in secs and offer.delay <= slowest and outside.isdisjoint(hop)
            ]
        return self._secure_links[demands]

    def _misspelt(self, clouds: tuple[str, ...]) -> str:
        unknown = [name for name in clouds if name not in self._substrate.clouds]
        return f"; the substrate has no cloud {' or '.join(unknown)}" if unknown else ""

    @staticmethod
    def _require(condition: bool, otherwise: str) -> None:
        if not condition:
            raise Rejected(otherwise, proven=True)


_ANY_ROOM = 1e-9


def hop_demands(link: VirtualLink) -> tuple[object, ...]:
    """What decides, room aside, whether a substrate link can carry it."""
    return link.secs, link.trusts, link.clouds, link.max_delay


def _kind(link: VirtualLink) -> str:
    delay = [] if link.max_delay is None else [f"delay <= {figure(link.max_delay)}"]
    terms = [*link.secs.terms("sec"), *link.trusts.terms("trust"), *delay, *_places(link.clouds)]
    return " with " + " and ".join(terms) if terms else ""


def _places(clouds: tuple[str, ...]) -> list[str]:
    return [f"cloud {' or '.join(clouds)}"] if clouds else []


def _lack(node: VirtualNode, pin: str | None, secure: list[Switch]) -> str:
    asked: tuple[tuple[str, Levels], ...] = (("sec", node.secs), ("trust", node.trusts))
    levels = " and ".join([*(term for name, each in asked for term in each.terms(name)), *_places(node.clouds)])
    most = figure(max((switch.cpu for switch in secure), default=0))
    if pin:
        return f"pinned to {pin}, which " + (f"has only {most} CPU left" if secure else f"lacks {levels}")
    if secure:
        return f"no switch{levels and ' with ' + levels} has {figure(node.cpu)} CPU left (the most is {most})"
    return f"no switch has {levels}"


def _variants(choice: Choice) -> set[Variant]:
    return {variant for option in choice.values() for variant in option.values()}


def _either(refusals: list[Rejected]) -> Rejected:
    """One refusal for alternatives that each have theirs."""
    reasons = list(dict.fromkeys(refusal.reason for refusal in refusals))
    if len(reasons) == 1:
        return refusals[0]
    more = [f"{len(reasons) - 4} more"] if len(reasons) > 4 else []
    return Rejected("no alternative fits: " + "; ".join([*reasons[:4], *more]), proven=True)
