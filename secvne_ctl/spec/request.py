"""The request file."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from ipaddress import IPv4Interface, IPv6Interface, ip_interface
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, PlainValidator

from secvne_ctl.model import BFD_MAC, Avail, Disjoint, Host, Request, VirtualLink, VirtualNode
from secvne_ctl.spec.document import Document, Source
from secvne_ctl.spec.errors import Place, quoted
from secvne_ctl.spec.fields import Amount, Ends, Level, Name, OrNoItems, Seconds, Spec, link_faults, read_name
from secvne_ctl.spec.numbering import digest

Address = IPv4Interface | IPv6Interface

# REQUEST.HOST names a network namespace, which is a file name of at most 255 bytes.
_MAX_NAME_BYTES = 120
_AVAIL = {key: mode for mode in Avail for key in (str(mode.value), mode.name.lower().replace("_", "-"))}


def _name_of(pattern: str, allowed: str) -> BeforeValidator:
    def read(value: object) -> str:
        name = read_name(value)
        if not re.fullmatch(pattern, name):
            raise ValueError(f"{quoted(name)} will not do: start with a letter or digit, and use only {allowed}")
        if len(name.encode()) > _MAX_NAME_BYTES:
            raise ValueError(f"{quoted(name)} is longer than {_MAX_NAME_BYTES} bytes")
        return name

    return BeforeValidator(read)


def _one_of(choices: Mapping[str, Any]) -> PlainValidator:
    def read(value: object) -> Any:
        if (key := str(value).strip().lower().removesuffix(".0")) not in choices:
            raise ValueError(f"expected one of {', '.join(sorted(choices))}, not {quoted(value)}")
        return choices[key]

    return PlainValidator(read)


def _read_mac(value: object) -> str:
    mac = str(value).lower().replace("-", ":")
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


# Only the request's name may have dots, so no two hosts share a REQUEST.HOST.
RequestName = Annotated[str, _name_of(r"\w[\w.-]*", 'letters, digits, "-", "_" and "."')]
HostName = Annotated[str, _name_of(r"\w[\w-]*", 'letters, digits, "-" and "_"')]


class HostSpec(Spec):
    name: HostName
    ip: Annotated[tuple[Address, ...], PlainValidator(_read_addresses, json_schema_input_type=str | list[str])]
    mac: Annotated[str, BeforeValidator(_read_mac)] | None = None


# A level may be left out but not left empty: `trust:` with its value forgotten must not ask for nothing.
class NodeSpec(Spec):
    cpu: Amount
    sec: Level = Field(default_factory=float)
    trust: Level = Field(default_factory=float)
    avail: Annotated[Avail, _one_of(_AVAIL)] = Avail.NONE
    at: Name | None = None
    hosts: Annotated[list[HostSpec], OrNoItems] = []


class VirtualLinkSpec(Spec):
    between: Ends
    bw: Amount
    sec: Level = Field(default_factory=float)


class RequestSpec(Spec):
    name: RequestName
    nodes: dict[Name, NodeSpec] = Field(min_length=1)
    links: Annotated[list[VirtualLinkSpec], OrNoItems] = []
    disjoint: Annotated[Disjoint, _one_of({level.value: level for level in Disjoint})] = Disjoint.NODE
    split: bool = True
    lifetime: Seconds | None = None


def load_request(source: Source) -> Request:
    """Read a request from a YAML or JSON file, or from a mapping of the same shape. Raises SpecError.

    A request without a `name` is called after its file, or else `request`.
    """
    document = Document.load(source)
    return read_request(document, default_name=re.sub(r"[^\w.-]+", "-", Path(document.source).stem) or "request")


def read_request(document: Document, default_name: str | None = None) -> Request:
    if default_name is not None and isinstance(document.data, dict):
        document = replace(document, data={"name": default_name} | document.data)
    spec = document.read(RequestSpec)
    request = Request(
        name=spec.name,
        nodes={name: _node(name, node, spec.name) for name, node in spec.nodes.items()},
        links=tuple(VirtualLink(link.between, link.bw, link.sec or None) for link in spec.links),
        disjoint=spec.disjoint,
        split=spec.split,
        lifetime=spec.lifetime,
    )
    document.refuse([*link_faults([link.between for link in request.links], request.nodes), *_host_faults(request)])
    return request


def _node(name: str, spec: NodeSpec, request: str) -> VirtualNode:
    hosts = tuple(Host(host.name, host.mac or _stable_mac(request, host.name), host.ip) for host in spec.hosts)
    return VirtualNode(name, spec.cpu, spec.sec or None, spec.trust or None, spec.avail, spec.at, hosts)


def _stable_mac(request: str, host: str) -> str:
    """A locally administered unicast address."""
    return "02:" + digest(f"{request}.{host}").to_bytes(8)[:5].hex(":")


def _host_faults(request: Request) -> Iterator[tuple[Place, str]]:
    """A network is one Ethernet segment, so nothing that identifies a host may occur twice in it."""
    owners: dict[tuple[str, str], str] = {}
    for node in request.nodes.values():
        for index, host in enumerate(node.hosts):
            for key, value in [("name", host.name), ("mac", host.mac), *(("ip", str(ip.ip)) for ip in host.ips)]:
                # Two hosts of one name have one default MAC too; once is enough to say so.
                if (key, value) in owners:
                    yield ("nodes", node.name, "hosts", index, key), f"{value} is already used by {owners[key, value]}"
                    break
                owners[key, value] = f"host {quoted(host.name)} of node {quoted(node.name)}"
