"""The request file."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from ipaddress import IPv4Interface, IPv6Interface, ip_interface, ip_network
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainValidator

from secvne_ctl.model import BFD_MAC, Avail, Disjoint, Host, Levels, Request, Subject, VirtualLink, VirtualNode
from secvne_ctl.model.hosts import Prefix
from secvne_ctl.model.ports import is_host_port
from secvne_ctl.spec.acl import AclRuleSpec, acl_faults, acl_rule
from secvne_ctl.spec.document import Document, Source
from secvne_ctl.spec.errors import Fault, Problem, quoted
from secvne_ctl.spec.fields import (
    HOST_NAME,
    MAX_NAME,
    MAX_NAME_BYTES,
    Amount,
    AvailMode,
    Bandwidth,
    ByName,
    Delay,
    Ends,
    Level,
    Name,
    OrNoItems,
    OrNoKeys,
    Seconds,
    Spec,
    Text,
    link_faults,
    one_of,
    read_name,
)
from secvne_ctl.spec.limits import REQUEST
from secvne_ctl.spec.numbering import stable_mac
from secvne_ctl.spec.policy.formula import Formula, PolicyError, terms
from secvne_ctl.spec.policy.parser import parse
from secvne_ctl.spec.policy.request import with_policy

Address = IPv4Interface | IPv6Interface

MAX_ALSO = 256
"""Addresses and prefixes of one host."""


def _name_of(pattern: str, allowed: str) -> BeforeValidator:
    def read(value: object) -> str:
        name = read_name(value)
        if not re.fullmatch(pattern, name):
            raise ValueError(f"{quoted(name)} will not do: start with a letter or digit, and use only {allowed}")
        if len(name.encode()) > MAX_NAME_BYTES:
            raise ValueError(f"{quoted(name)} is longer than {MAX_NAME_BYTES} bytes")
        return name

    return BeforeValidator(read)


def _read_mac(value: object) -> str:
    if isinstance(value, int):
        raise ValueError(
            f"expected a MAC, not {value}; YAML 1.1 reads some as numbers in base 60, unless they are quoted"
        )
    mac = str(value).strip().lower().replace("-", ":")
    if not re.fullmatch(r"[0-9a-f]{2}(:[0-9a-f]{2}){5}", mac):
        raise ValueError(f"expected a MAC such as 02:00:00:00:00:01, not {quoted(value)}")
    if int(mac[:2], 16) & 1 or mac == "00:00:00:00:00:00":
        raise ValueError(f"{mac} is not a unicast address; start it with 02")
    if mac == BFD_MAC:
        raise ValueError(f"{mac} is reserved for the switches' BFD; start it with 02")
    return mac


def _read_address(value: object) -> Address:
    text = str(value).strip()
    try:
        address = ip_interface(text)
    except ValueError:
        raise ValueError(f"expected an address such as 10.0.0.1/24 or fd00::1/64, not {quoted(value)}") from None
    ip = address.ip
    if ip.is_multicast or ip.is_loopback or ip.is_unspecified or "%" in text or str(ip) == "255.255.255.255":
        raise ValueError(f"{quoted(text)} cannot be the address of a host")
    if "/" not in text:
        raise ValueError(f"{text} needs a prefix length, as in {text}/{24 if address.version == 4 else 64}")
    if address.version == 4 and address.network.prefixlen < 31 and ip == address.network.broadcast_address:
        raise ValueError(f"{text} is the broadcast address of its subnet")
    return address


def _read_addresses(value: object) -> tuple[Address, ...]:
    if isinstance(value, list | tuple) and value:
        return tuple(map(_read_address, value))
    return (_read_address(value),)


def _read_prefix(value: object) -> Prefix:
    text = str(value).strip()
    try:
        prefix = ip_network(text.replace("%", "?"))
    except ValueError as error:
        if "host bits" not in str(error):
            raise ValueError(f"expected an address or a prefix, such as 10.0.0.100, not {quoted(value)}") from None
        meant = ip_interface(text)
        raise ValueError(f"write {meant.ip} for that one address, or {meant.network} for all of the prefix") from None
    if prefix.is_multicast or prefix.is_loopback or prefix.is_unspecified or str(prefix) == "255.255.255.255/32":
        raise ValueError(f"{quoted(text)} cannot be the address of a host")
    return prefix


def _read_prefixes(value: object) -> tuple[Prefix, ...]:
    listed = value if isinstance(value, list | tuple) else [] if value is None else [value]
    if len(listed) > MAX_ALSO:
        raise ValueError(f"may have at most {MAX_ALSO} entries; a prefix stands for many addresses")
    return tuple(dict.fromkeys(map(_read_prefix, listed)))


def _read_port(value: object) -> str:
    if (name := read_name(value)).isdecimal():
        raise ValueError(f"expected the port's name, such as s1-eth{name}, and not its number")
    if not re.fullmatch(r"[!-~]{1,15}", name):
        raise ValueError(f"{quoted(name)} is no name of a port: use 1 to 15 ASCII characters, and no space")
    if is_host_port(name):
        raise ValueError(f"{name} is the name of a port that secvne gives to a host itself")
    return name


def _read_clouds(value: object) -> tuple[str, ...]:
    names = value if isinstance(value, list | tuple) else [value]
    if not names or value is None:
        raise ValueError("name at least one cloud, or leave it out to allow any")
    return tuple(dict.fromkeys(map(read_name, names)))


Clouds = Annotated[tuple[str, ...], PlainValidator(_read_clouds, json_schema_input_type=str | list[str])]
# Only the request's name may have dots, so no two hosts share a REQUEST.HOST.
RequestName = Annotated[str, _name_of(r"\w[\w.-]*", 'letters, digits, "-", "_" and "."')]
HostName = Annotated[str, _name_of(HOST_NAME, 'letters, digits, "-" and "_"')]


class HostSpec(Spec):
    name: HostName
    ip: Annotated[tuple[Address, ...], PlainValidator(_read_addresses, json_schema_input_type=str | list[str])]
    mac: Annotated[str, BeforeValidator(_read_mac)] | None = None
    also: Annotated[tuple[Prefix, ...], PlainValidator(_read_prefixes, json_schema_input_type=str | list[str])] = Field(
        default_factory=tuple, description="Further addresses or prefixes that it may use. Several hosts may share one."
    )
    router: bool = Field(
        default=False, description="It may send from any address that is no other host's own, and serve DHCP."
    )
    port: Annotated[str, BeforeValidator(_read_port)] | None = Field(
        default=None,
        description="The name of a port that the switch already has. For admins, and with the node's `at`.",
    )


# A level may be left out but not left empty: `trust:` with its value forgotten must not ask for nothing.
class NodeSpec(Spec):
    cpu: Amount = Field(default_factory=float, description="Required, unless the policy gives it.")
    sec: Level = Field(default_factory=float)
    trust: Level = Field(default_factory=float)
    avail: AvailMode = Avail.NONE
    clouds: Clouds = Field(default_factory=tuple, description="Every copy stays in these.")
    at: Name | None = None
    hosts: Annotated[list[HostSpec], OrNoItems] = []


class VirtualLinkSpec(Spec):
    between: Ends
    bw: Bandwidth = Field(default_factory=float, description="Required, unless the policy gives it.")
    sec: Level = Field(default_factory=float)
    trust: Level = Field(default_factory=float, description="Of the cloud of every switch on its paths.")
    clouds: Clouds = Field(default_factory=tuple, description="Every switch on its paths is in one of these.")
    max_delay: Delay = Field(default_factory=float, description="Of each of its paths, one way, in ms.")
    detour: bool = False


class RequestSpec(Spec):
    name: RequestName
    nodes: Annotated[dict[Name, Annotated[NodeSpec, OrNoKeys]], ByName] = Field(
        default_factory=dict, description="Required, unless there is a policy."
    )
    links: Annotated[list[VirtualLinkSpec], OrNoItems] = []
    policy: Text = Field(default_factory=str, description="More demands, in the policy language.")
    acl: Annotated[list[AclRuleSpec], OrNoItems] = []
    disjoint: Annotated[Disjoint, one_of({level.value: level for level in Disjoint})] = Disjoint.NODE
    split: bool = True
    lifetime: Seconds | None = None


def load_request(source: Source) -> Request:
    """Read a request from a YAML, JSON or policy file, or from a mapping of the same shape. Raises SpecError.

    A request without a `name` is called after its file, or else `request`.
    """
    document = Document.load(source, REQUEST)
    stem = re.sub(r"[^\w.-]+", "-", unicodedata.normalize("NFC", Path(document.source).stem)).strip("-.")[:MAX_NAME]
    return read_request(document, default_name=stem or "request")


def read_request(document: Document, default_name: str | None = None) -> Request:
    if isinstance(data := document.data, dict):
        if default_name is not None and not any(str(key).strip().lower() == "name" for key in data):
            document = replace(document, data={"name": default_name} | data)
        document.check_counts(REQUEST)
    formulas: list[Formula] = []

    def cross_check(spec: RequestSpec) -> Iterator[Fault | Problem]:
        if "policy" in spec.model_fields_set and spec.policy is not None:
            try:
                formulas.append(parse(spec.policy, REQUEST))
            except PolicyError as error:
                yield from document.in_policy(error)
        yield from _faults(spec, *formulas)

    spec = document.read(RequestSpec, cross_check)
    REQUEST.check("hosts", sum(len(node.hosts) for node in spec.nodes.values()), document.source)
    request = Request(
        name=spec.name,
        nodes={name: _node(name, node, spec.name) for name, node in spec.nodes.items()},
        links=tuple(map(_link, spec.links)),
        disjoint=spec.disjoint,
        split=spec.split,
        lifetime=spec.lifetime,
        acl=tuple(map(acl_rule, spec.acl)),
    )
    try:
        request = with_policy(request, _stated(spec), spec.policy, *formulas) if formulas else request
    except PolicyError as error:
        raise document.error(document.in_policy(error)) from None
    # A policy may have brought the hosts.
    if (unfit := document.error(acl_faults(request.acl, request.hosts))).problems:
        raise unfit
    return request


def _node(name: str, spec: NodeSpec, request: str) -> VirtualNode:
    hosts = tuple(
        Host(h.name, h.mac or stable_mac(request, h.name), h.ip, h.also, h.router, h.port) for h in spec.hosts
    )
    return VirtualNode(name, spec.cpu, Levels(spec.sec), Levels(spec.trust), spec.avail, spec.at, hosts, spec.clouds)


def _link(spec: VirtualLinkSpec) -> VirtualLink:
    max_delay = spec.max_delay if "max_delay" in spec.model_fields_set else None
    return VirtualLink(spec.between, spec.bw, Levels(spec.sec), Levels(spec.trust), spec.clouds, max_delay, spec.detour)


def _stated(spec: RequestSpec) -> dict[Subject, dict[str, Any]]:
    parts: dict[Subject, Spec] = dict([*spec.nodes.items(), *((link.between, link) for link in spec.links)])
    keys = ("cpu", "bw", "sec", "trust", "avail", "max_delay", "detour")

    def value(part: Spec, key: str) -> Any:
        return int(given) if isinstance(given := getattr(part, key), Avail) else given

    return {of: {key: value(part, key) for key in keys if key in part.model_fields_set} for of, part in parts.items()}


def _faults(spec: RequestSpec, policy: Formula | None = None) -> Iterator[Fault]:
    known = dict.fromkeys(spec.nodes)
    if policy:
        known |= {term.subject: None for term in terms(policy) if isinstance(term.subject, str)}
    elif "policy" in spec.model_fields_set:
        known = {}  # it could not be read, and may name any node
    else:
        if not spec.nodes:
            yield ("nodes",), "must have a node" if "nodes" in spec.model_fields_set else "is required"
        lacking = (("nodes", name, "cpu") for name, node in spec.nodes.items() if "cpu" not in node.model_fields_set)
        yield from ((place, "is required") for place in lacking)
        yield from (
            (("links", i, "bw"), "is required") for i, k in enumerate(spec.links) if "bw" not in k.model_fields_set
        )
    yield from link_faults([link.between for link in spec.links], known)
    yield from _host_faults(spec)
    yield from _port_faults(spec)


def _host_faults(spec: RequestSpec) -> Iterator[Fault]:
    """A network is one Ethernet segment, so nothing that identifies a host may occur twice in it."""
    owners: dict[tuple[str, object], str] = {}
    for name, node in spec.nodes.items():
        for index, host in enumerate(node.hosts):
            mac = host.mac or (host.name and stable_mac(spec.name, host.name))
            for key, value in [("name", host.name), ("mac", mac), *(("ip", ip.ip) for ip in host.ip or ())]:
                # Two hosts of one name have one default MAC too; once is enough to say so.
                if value and (key, value) in owners:
                    yield ("nodes", name, "hosts", index, key), f"{value} is already used by {owners[key, value]}"
                    break
                owners[key, value] = _called(host, name)
    for name, node in spec.nodes.items():
        for index, host in enumerate(node.hosts):
            for address in (prefix.network_address for prefix in host.also or () if prefix.num_addresses == 1):
                if (owner := owners.get(("ip", address))) and owner != _called(host, name):
                    advice = "to share an address, give it to each host under `also`, and to none as `ip`"
                    yield ("nodes", name, "hosts", index, "also"), f"{address} is the `ip` of {owner}; {advice}"


def _port_faults(spec: RequestSpec) -> Iterator[Fault]:
    for name, node in spec.nodes.items():
        owners: dict[str, HostSpec] = {}
        for index, host in enumerate(node.hosts):
            place = "nodes", name, "hosts", index, "port"
            if host.port and node.at is None:
                yield place, f"needs `at` on node {quoted(name)}, to say which switch has the port"
            elif host.port and (owner := owners.setdefault(host.port, host)) is not host:
                yield place, f"{host.port} is already used by {_called(owner, name)}"


def _called(host: HostSpec, node: str) -> str:
    return f"host {quoted(host.name)} of node {quoted(node)}"
