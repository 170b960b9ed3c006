"""A request's `acl`."""

import re
from collections.abc import Collection, Iterator, Sequence
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import Annotated, Any

from pydantic import PlainValidator, create_model

from secvne_ctl.model.acl import PROTOCOLS, TCP, UDP, AclRule, Party
from secvne_ctl.spec.errors import Fault, quoted, suggestion
from secvne_ctl.spec.fields import Spec, is_host_name, one_of, read_name

MAX_RULES = 1000


def _read_party(value: object) -> Party:
    if is_host_name(text := read_name(value)):
        return text
    try:
        return ip_network(text.replace("%", "?"))
    except ValueError as error:
        hint = "; clear the bits after its prefix" if "host bits" in str(error) else ""
        raise ValueError(f"expected a host, an address or a subnet, not {quoted(value)}{hint}") from None


def read_protocol(value: object) -> int:
    text = str(value).strip().lower()
    if text in PROTOCOLS or text in ("icmpv6", "58"):
        return PROTOCOLS.get(text, PROTOCOLS["icmp"])
    if re.fullmatch("[1-9][0-9]{0,2}", text) and int(text) < 256:
        return int(text)
    raise ValueError(f"expected {', '.join(PROTOCOLS)} or a number from 1 to 255, not {quoted(value)}")


def _read_ports(value: object) -> range:
    span = re.fullmatch("([0-9]{1,5})(?: *- *([0-9]{1,5}))?", str(value).strip())
    if not span or not 0 < int(span[1]) <= int(span[2] or span[1]) < 2**16:
        raise ValueError(f"expected a port from 1 to 65535, or a range such as 8000-8080, not {quoted(value)}")
    return range(int(span[1]), int(span[2] or span[1]) + 1)


def _optional(read: Any, written: Any) -> tuple[Any, None]:
    """It may be left out, but not left empty: `from:` with its value forgotten must not mean anyone."""
    return Annotated[Any, PlainValidator(read, json_schema_input_type=written)], None


# `from` is no name for an attribute.
_FIELDS: dict[str, Any] = {
    "action": (Annotated[str, one_of({"allow": "allow", "deny": "deny"})], ...),
    "from": _optional(_read_party, str),
    "to": _optional(_read_party, str),
    "protocol": _optional(read_protocol, str | int),
    "port": _optional(_read_ports, str | int),
}
AclRuleSpec: Any = create_model("AclRuleSpec", __base__=Spec, **_FIELDS)


def acl_rule(spec: Any) -> AclRule:
    return AclRule(spec.action == "allow", getattr(spec, "from"), spec.to, spec.protocol, spec.port)


def acl_faults(rules: Sequence[AclRule], hosts: Collection[str]) -> Iterator[Fault]:
    if len(rules) > MAX_RULES:
        yield ("acl",), f"may have at most {MAX_RULES:,} rules"
    for index, rule in enumerate(rules[:MAX_RULES]):
        for key, party in (("from", rule.source), ("to", rule.target)):
            if isinstance(party, str) and party not in hosts:
                hint = " (for anyone, leave it out)" if party.lower() in ("any", "all") else suggestion(party, hosts)
                yield ("acl", index, key), f"no host {quoted(party)}{hint}"
        if {type(rule.source), type(rule.target)} == {IPv4Network, IPv6Network}:
            yield ("acl", index, "to"), "is of another IP version than from, so no packet could match"
        if rule.ports and rule.protocol not in (TCP, UDP):
            yield ("acl", index, "port"), "needs protocol tcp or udp"
