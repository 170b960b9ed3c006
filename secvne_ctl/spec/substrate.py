"""The substrate file."""

import re
from collections import defaultdict
from collections.abc import Iterator
from ipaddress import IPv4Address, IPv6Address, ip_address
from typing import Annotated

from pydantic import BeforeValidator, Field, PlainValidator

from secvne_ctl.model import Cloud, Link, Machine, Substrate, Switch, TunnelClass, Tunnels, Weights, hop
from secvne_ctl.model.amounts import figure
from secvne_ctl.spec.document import Document, Source
from secvne_ctl.spec.errors import Fault, quoted, suggestion
from secvne_ctl.spec.fields import (
    MAX_LEVEL,
    Amount,
    Bandwidth,
    ByName,
    Delay,
    Ends,
    Level,
    Name,
    OrNoItems,
    OrNoKeys,
    Spec,
    Weight,
    link_faults,
    read_pair,
    whole_number,
)
from secvne_ctl.spec.limits import SUBSTRATE
from secvne_ctl.spec.numbering import DEFAULT_PORTS, default_dpid, default_ports
from secvne_ctl.spec.policy.formula import PolicyError
from secvne_ctl.spec.policy.parser import parse
from secvne_ctl.spec.policy.substrate import as_mapping
from secvne_ctl.spec.syntax import Syntax

Dpid = Annotated[int, whole_number(1, 2**64 - 1)]
Port = Annotated[int, whole_number(1, DEFAULT_PORTS[-1])]


def _read_address(value: object) -> IPv4Address | IPv6Address:
    try:
        address = ip_address(str(value).strip().replace("%", "?"))
    except ValueError:
        raise ValueError(f"expected an address such as 192.0.2.1 or 2001:db8::1, not {quoted(value)}") from None
    if address.is_multicast or address.is_unspecified:
        raise ValueError(f"{address} cannot be the address of a machine")
    return address


def _read_key(value: object) -> str:
    if not re.fullmatch("[0-9a-f]{64}", key := str(value).strip().lower()):
        raise ValueError("expected the 64 hexadecimal digits that `secvne node key` prints")
    return key


def _read_target(value: object) -> str:
    parts = re.fullmatch(r"(?:(tcp|ssl):)?(\[.*\]|[^:]*)(?::([1-9][0-9]{0,4}))?", str(value).strip().lower())
    if not parts or int(parts[3] or 0) >= 2**16:
        raise ValueError(f"expected a controller such as ssl:192.0.2.1:6653, not {quoted(value)}")
    address = _read_address(parts[2].strip("[]"))
    return f"{parts[1] or 'tcp'}:{address if address.version == 4 else f'[{address}]'}:{parts[3] or 6653}"


def _read_tunnel(value: object) -> str:
    if str(value).strip().lower() != TunnelClass.EXTERNAL:
        raise ValueError(f"expected external, not {quoted(value)}; any other class follows from the link's sec")
    return TunnelClass.EXTERNAL


Target = Annotated[str, PlainValidator(_read_target)]


class CloudSpec(Spec):
    trust: Level = 1.0


class SwitchSpec(Spec):
    cloud: Name
    cpu: Amount
    sec: Level = 1.0
    dpid: Dpid | None = None
    address: Annotated[IPv4Address | IPv6Address, PlainValidator(_read_address)] | None = None
    key: Annotated[str, PlainValidator(_read_key)] | None = None
    mtu: Annotated[int, whole_number(670, 65535)] = Machine().mtu
    vxlan: bool = True

    @property
    def machine(self) -> Machine:
        return Machine(self.address, self.key, self.mtu, self.vxlan)


class LinkSpec(Spec):
    between: Ends
    bw: Bandwidth
    sec: Level = 1.0
    weight: Weight = 1.0
    delay: Delay = 0.0
    ports: Annotated[tuple[Port, Port], BeforeValidator(read_pair)] | None = None
    tunnel: Annotated[str, PlainValidator(_read_tunnel)] | None = None


class TunnelsSpec(Spec):
    mac: Level = Tunnels().mac
    encrypted: Level = Tunnels().encrypted


class ObjectiveSpec(Spec):
    cpu: Weight = Weights().cpu
    bandwidth: Weight = Weights().bandwidth
    hops: Weight = Weights().hops


class SubstrateSpec(Spec):
    clouds: Annotated[dict[Name, Annotated[CloudSpec, OrNoKeys]], ByName]
    nodes: Annotated[dict[Name, SwitchSpec], ByName] = Field(min_length=1)
    links: Annotated[list[LinkSpec], OrNoItems] = []
    tunnels: Annotated[TunnelsSpec, OrNoKeys] = TunnelsSpec()
    objective: Annotated[ObjectiveSpec, OrNoKeys] = ObjectiveSpec()
    controllers: Annotated[list[Target], OrNoItems] = []


def load_substrate(source: Source) -> Substrate:
    """Read a substrate from a YAML, JSON or policy file, or from a mapping of the same shape. Raises SpecError."""
    return read_substrate(Document.load(source, SUBSTRATE))


def as_data(document: Document) -> Document:
    """A substrate in the policy language, as its YAML would have it."""
    if document.syntax is not Syntax.POLICY:
        return document
    try:
        return Document(document.source, as_mapping(parse(document.data["policy"], SUBSTRATE)))
    except PolicyError as error:
        raise document.error(document.in_policy(error)) from None


def read_substrate(document: Document) -> Substrate:
    document = as_data(document)
    document.check_counts(SUBSTRATE)
    spec = document.read(SubstrateSpec, _faults)
    clouds = {name: Cloud(name, cloud.trust) for name, cloud in spec.clouds.items()}
    nodes = {
        name: Switch(name, clouds[node.cloud], node.cpu, node.sec, node.dpid or default_dpid(name), node.machine)
        for name, node in spec.nodes.items()
    }
    links = {hop(*link.between): link for link in _links(spec)}
    return Substrate(
        clouds, nodes, links, Tunnels(**dict(spec.tunnels)), Weights(**dict(spec.objective)), tuple(spec.controllers)
    )


def _faults(spec: SubstrateSpec) -> Iterator[Fault]:
    dpids: dict[int, str] = {}
    keys: dict[str, str] = {}
    for name, node in spec.nodes.items():
        if node.cloud and node.cloud not in spec.clouds:
            yield ("nodes", name, "cloud"), f"no cloud {quoted(node.cloud)}{suggestion(node.cloud, spec.clouds)}"
        if (owner := dpids.setdefault(node.dpid or default_dpid(name), name)) != name:
            yield ("nodes", name, "dpid"), f"{quoted(owner)} has the same datapath id"
        if node.key and (owner := keys.setdefault(node.key, name)) != name:
            yield ("nodes", name, "key"), f"{quoted(owner)} has the same key, and could pose as this switch"

    yield from link_faults([link.between for link in spec.links], spec.nodes)
    ports: dict[tuple[str, int], int] = {}
    for index, link in enumerate(spec.links):
        for switch, port in zip(link.between or (), link.ports or (), strict=False):
            if (earlier := ports.setdefault((switch, port), index)) != index:
                yield ("links", index, "ports"), f"links[{earlier}] already uses port {port} of {quoted(switch)}"

    if (spec.tunnels.mac or 0) > (spec.tunnels.encrypted or MAX_LEVEL):
        mac, encrypted = figure(spec.tunnels.mac), figure(spec.tunnels.encrypted)
        yield ("tunnels",), f"mac ({mac}) must not be above encrypted ({encrypted})"


def _links(spec: SubstrateSpec) -> Iterator[Link]:
    taken: defaultdict[str, list[int]] = defaultdict(list)
    unnumbered: defaultdict[str, list[str]] = defaultdict(list)
    for link in spec.links:
        for end, switch in enumerate(link.between):
            if link.ports:
                taken[switch].append(link.ports[end])
            else:
                unnumbered[switch].append(link.between[1 - end])
    ports = {switch: default_ports(neighbours, taken[switch]) for switch, neighbours in unnumbered.items()}
    for link in spec.links:
        a, b = link.between
        numbers = link.ports or (ports[a][b], ports[b][a])
        yield Link(link.between, link.bw, link.sec, link.weight, numbers, link.delay, is_external=bool(link.tunnel))
