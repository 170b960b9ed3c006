"""Adds a policy's demands to a request."""

from collections.abc import Mapping
from dataclasses import replace
from ipaddress import IPv4Address, IPv4Interface
from itertools import count
from typing import Any

from secvne_ctl.model import Host, Policy, Request, Subject, Variant, VirtualLink, VirtualNode, hop
from secvne_ctl.spec.fields import is_host_name
from secvne_ctl.spec.limits import REQUEST
from secvne_ctl.spec.numbering import stable_mac
from secvne_ctl.spec.policy.alternatives import choose
from secvne_ctl.spec.policy.formula import All, AnyOf, Formula, PolicyError, Position, Term, terms

# What each key under `nodes` and `links` says: its function, and whether exactly that or a bound.
_KEYS = {
    "cpu": ("cpu", True),
    "bw": ("bw", True),
    "avail": ("avail", True),
    "sec": ("sec", False),
    "trust": ("cloud", False),
    "max_delay": ("delay", False),
    "detour": ("detour", True),
}
_FIRST_ADDRESS = IPv4Address("10.0.0.1")


def with_policy(request: Request, stated: Mapping[Subject, Mapping[str, Any]], text: str, formula: Formula) -> Request:
    """Of the request's own demands, only those that are `stated` count. Raises PolicyError."""
    nodes = dict(request.nodes)
    links = {hop(*link.between): link for link in request.links}
    for subject in (term.subject for term in terms(formula)):
        if not isinstance(subject, str):
            links.setdefault(hop(*subject), VirtualLink(subject, 0))
        for name in [subject] if isinstance(subject, str) else subject:
            nodes.setdefault(name, VirtualNode(name, 0))
    for what, found, most in (("nodes", len(nodes), REQUEST.nodes), ("links", len(links), REQUEST.links)):
        if found > most:
            raise PolicyError((Position(1, 1), f"a request may have at most {most:,} {what}"))
    if not request.nodes:
        nodes = _with_hosts(request.name, nodes)

    def one_way(part: Formula) -> Formula:
        if isinstance(part, All | AnyOf):
            return replace(part, parts=tuple(map(one_way, part.parts)))
        return part if isinstance(part.subject, str) else replace(part, subject=links[hop(*part.subject)].between)

    given = (
        Term(_KEYS[key][0], of, _KEYS[key][1], value) for of, said in stated.items() for key, value in said.items()
    )
    blanks: dict[Subject, Variant] = dict(nodes.items())
    blanks.update({link.between: link for link in links.values()})
    first, choices = choose(All((*given, one_way(formula))), blanks)
    return replace(
        request,
        nodes={name: first[name] for name in nodes},
        links=tuple(first[link.between] for link in links.values()),
        policy=Policy(text, {**{name: {} for name in nodes}, **stated}, choices),
        alternative=tuple(next(iter(choice)) for choice in choices),
    )


def _with_hosts(request: str, nodes: Mapping[str, VirtualNode]) -> dict[str, VirtualNode]:
    """One for each node, called after it, in the order in which the policy names them."""
    prefix = 24 if len(nodes) < 255 else 16
    spare = (name for number in count(1) if (name := f"host{number}") not in nodes)
    equipped = {}
    for number, node in enumerate(nodes.values()):
        name = node.name if is_host_name(node.name) else next(spare)
        host = Host(name, stable_mac(request, name), (IPv4Interface((_FIRST_ADDRESS + number, prefix)),))
        equipped[node.name] = replace(node, hosts=(host,))
    return equipped
