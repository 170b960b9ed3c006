"""What a tenant asks for: a virtual network, and how secure and how available each part must be."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from enum import IntEnum, StrEnum
from hashlib import sha256
from typing import Any

from secvne_ctl.model.acl import AclRule
from secvne_ctl.model.caching import cached_property, with_cached
from secvne_ctl.model.embedding import DETOUR, Role, Side, Subject
from secvne_ctl.model.hosts import AddressPlan, Host
from secvne_ctl.model.levels import ANY, Levels
from secvne_ctl.model.substrate import Cloud, Switch


class Avail(IntEnum):
    NONE = 0
    SAME_CLOUD = 1
    OTHER_CLOUD = 2


class Disjoint(StrEnum):
    LINK = "link"
    NODE = "node"
    CLOUD = "cloud"


@dataclass(frozen=True, slots=True)
class VirtualNode:
    """A tenant's switch."""

    name: str
    cpu: float
    secs: Levels = ANY
    trusts: Levels = ANY
    avail: Avail = Avail.NONE
    at: str | None = None
    hosts: tuple[Host, ...] = field(default=(), hash=False)
    clouds: tuple[str, ...] = ()
    """The only ones that its copies may be in. If empty, any."""

    @property
    def sec(self) -> float | None:
        """The least that it asks for, if it does."""
        return self.secs.least or None

    @property
    def trust(self) -> float | None:
        return self.trusts.least or None

    @property
    def replicated(self) -> bool:
        return self.avail is not Avail.NONE

    @property
    def sides(self) -> tuple[Side, ...]:
        """The sides on which this node has a switch of its own."""
        return (Side.WORKING, Side.BACKUP) if self.replicated else (Side.WORKING,)

    def accepts(self, switch: Switch) -> bool:
        """Whether the switch and its cloud are of the kind asked for."""
        return switch.sec in self.secs and switch.cloud.trust in self.trusts and _among(switch.cloud, self.clouds)

    def demands(self) -> dict[str, Any]:
        return _given(cpu=self.cpu, sec=self.sec, trust=self.trust, avail=int(self.avail))


@dataclass(frozen=True, slots=True)
class VirtualLink:
    between: tuple[str, str]
    bw: float
    secs: Levels = ANY
    trusts: Levels = ANY
    """Of the cloud of every switch on its paths, since a tunnel ends at each."""
    clouds: tuple[str, ...] = ()
    """The only ones that its paths may touch. If empty, any."""
    max_delay: float | None = None
    """Of each of its paths, one way, in ms."""
    detour: bool = False

    @property
    def sec(self) -> float | None:
        return self.secs.least or None

    @property
    def trust(self) -> float | None:
        return self.trusts.least or None

    def __str__(self) -> str:
        return "-".join(self.between)

    def accepts(self, cloud: Cloud) -> bool:
        """Whether its paths may touch a switch in this cloud."""
        return cloud.trust in self.trusts and _among(cloud, self.clouds)

    def demands(self) -> dict[str, Any]:
        return _given(bw=self.bw, sec=self.sec, trust=self.trust, max_delay=self.max_delay, detour=self.detour or None)


Variant = VirtualNode | VirtualLink
"""A node or link as one alternative of a policy has it."""

Choice = Mapping[str, Mapping[Subject, Variant]]
"""Options that exclude each other, by their text. Each has a variant of the same nodes and links, which are in no
other choice. So an alternative is any one option of each choice."""


@dataclass(frozen=True)
class Policy:
    text: str
    stated: Mapping[Subject, Mapping[str, Any]]
    """What the request demands besides, under `nodes` and `links`."""
    choices: tuple[Choice, ...]


@dataclass(frozen=True)
class Request:
    """With a policy, `nodes` and `links` are those of one `alternative`: the first, until `under` picks another."""

    name: str
    nodes: Mapping[str, VirtualNode]
    links: tuple[VirtualLink, ...] = ()
    disjoint: Disjoint = Disjoint.NODE
    split: bool = True
    lifetime: float | None = None
    policy: Policy | None = None
    alternative: tuple[str, ...] = ()
    acl: tuple[AclRule, ...] = ()

    @property
    def choices(self) -> tuple[Choice, ...]:
        return self.policy.choices if self.policy else ()

    @cached_property
    def variants(self) -> Mapping[Subject, list[Variant]]:
        """Each node and link, in every form that some alternative gives it."""
        found: dict[Subject, dict[Variant, None]] = {name: {node: None} for name, node in self.nodes.items()}
        found |= {link.between: {link: None} for link in self.links}
        for option in (option for choice in self.choices for option in choice.values()):
            for subject, variant in option.items():
                found[subject][variant] = None
        return {subject: list(variants) for subject, variants in found.items()}

    def under(self, alternative: Iterable[str]) -> "Request":
        """The request as one alternative of its policy has it. Raises ValueError if the policy has no such one."""
        if (alternative := tuple(alternative)) == self.alternative:
            return self
        if len(alternative) != len(self.choices) or not all(map(Mapping.__contains__, self.choices, alternative)):
            raise ValueError("the policy has no such alternative")
        options = (choice[text] for choice, text in zip(self.choices, alternative, strict=True))
        chosen: dict[Subject, Any] = {subject: variant for option in options for subject, variant in option.items()}
        other = replace(
            self,
            nodes={name: chosen.get(name, node) for name, node in self.nodes.items()},
            links=tuple(chosen.get(link.between, link) for link in self.links),
            alternative=alternative,
        )
        return with_cached(other, self, "as_json", "digest", "hosts", "node_of", "addresses")

    def with_each_link(self, change: Callable[[VirtualLink], VirtualLink]) -> "Request":
        """With its links changed, under every alternative. The options of its policy keep their texts."""

        def changed(option: Mapping[Subject, Variant]) -> dict[Subject, Variant]:
            return {of: change(each) if isinstance(each, VirtualLink) else each for of, each in option.items()}

        choices = tuple({text: changed(option) for text, option in choice.items()} for choice in self.choices)
        policy = self.policy and replace(self.policy, choices=choices)
        return replace(self, links=tuple(map(change, self.links)), policy=policy)

    @cached_property
    def hosts(self) -> Mapping[str, Host]:
        return {host.name: host for node in self.nodes.values() for host in node.hosts}

    @cached_property
    def addresses(self) -> AddressPlan:
        return AddressPlan(self.hosts.values())

    @cached_property
    def has_router(self) -> bool:
        return any(host.router for host in self.hosts.values())

    @cached_property
    def node_of(self) -> Mapping[str, str]:
        """The name of each host's node, by the host's name."""
        return {host.name: name for name, node in self.nodes.items() for host in node.hosts}

    @cached_property
    def size(self) -> tuple[float, float]:
        """All the CPU and all the bandwidth that it asks for, backups and detours included."""
        cpu = sum(node.cpu * len(node.sides) for node in self.nodes.values())
        return cpu, sum(link.bw * len(self.roles(link)) for link in self.links)

    @property
    def has_backup(self) -> bool:
        return any(node.replicated for node in self.nodes.values())

    def is_protected(self, link: VirtualLink) -> bool:
        return any(self.nodes[end].replicated for end in link.between)

    def sides(self, link: VirtualLink) -> tuple[Side, ...]:
        """The sides on which a link has flow of its own."""
        return (Side.WORKING, Side.BACKUP) if self.is_protected(link) else (Side.WORKING,)

    def roles(self, link: VirtualLink) -> tuple[Role, ...]:
        """Its sides, and its detour if it has one."""
        return (*self.sides(link), DETOUR) if link.detour else self.sides(link)

    def may_split(self, link: VirtualLink) -> bool:
        return self.split and link.bw > 0 and link.max_delay is None and not link.detour

    @cached_property
    def as_json(self) -> str:
        return json.dumps(self.to_dict())

    @cached_property
    def digest(self) -> bytes:
        """The same for two requests whose `to_dict` is."""
        return sha256(json.dumps(self.to_dict(), sort_keys=True).encode()).digest()

    def to_dict(self) -> dict[str, Any]:
        """The request in its file format, with the defaults filled in. It is the same under every alternative."""
        if self.policy:
            stated = self.policy.stated
        else:
            stated = {subject: variant.demands() for subject, (variant,) in self.variants.items()}
        return _given(
            name=self.name,
            nodes={
                name: _given(
                    **stated[name],
                    clouds=list(node.clouds) or None,
                    at=node.at,
                    hosts=[host.to_dict() for host in node.hosts],
                )
                for name, node in self.nodes.items()
            },
            links=[
                _given(between=list(k.between), **stated[k.between], clouds=list(k.clouds) or None)
                for k in self.links
                if k.between in stated
            ],
            policy=self.policy.text if self.policy else None,
            acl=[rule.to_dict() for rule in self.acl] or None,
            disjoint=str(self.disjoint),
            split=self.split,
            lifetime=self.lifetime,
        )


def _among(cloud: Cloud, names: tuple[str, ...]) -> bool:
    return not names or cloud.name in names


def _given(**fields: Any) -> dict[str, Any]:
    return {key: value for key, value in fields.items() if value is not None}
