"""Between which hosts, and which of their addresses, a traced packet goes."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from ipaddress import ip_address

from secvne_ctl.control.errors import NoSuchHost
from secvne_ctl.control.operations import node_of
from secvne_ctl.model import Host, Request
from secvne_ctl.model.hosts import Address
from secvne_ctl.spec.errors import quoted


@dataclass(frozen=True)
class End:
    host: Host
    address: Address
    others: tuple[str, ...] = ()
    """The hosts that may have the address in its place."""

    @property
    def warning(self) -> str:
        example = f"{self.address}@{self.others[0]}"
        return f"{self.address} may also be at {', '.join(self.others)}; {example} traces that"


def ends(request: Request, source: str, target: str, away: Collection[str]) -> tuple[End, End]:
    """Each is written HOST, ADDRESS or ADDRESS@HOST. Of hosts that share an address, those that are `away` come last.

    A host alone stands for its first address of an IP version that the other end has too.
    """
    senders, receivers = (_readings(request, text, away) for text in (source, target))
    for sender, receiver in ((a, b) for a in senders for b in receivers if a.address.version == b.address.version):
        gateways = request.addresses.gateways(sender.host)
        if receiver.host.router and receiver.others:
            # The way out is through the sender's own router.
            through = (request.addresses.users(each)[0] for each in gateways if each.version == sender.address.version)
            receiver = replace(receiver, host=next(through, receiver.host), others=())
        return sender, receiver
    raise NoSuchHost(f"{quoted(source)} and {quoted(target)} have no IP version in common")


def _readings(request: Request, text: str, away: Collection[str]) -> list[End]:
    written, _, name = text.partition("@")
    try:
        address = ip_address(written)
    except ValueError:
        node_of(request, text)
        return [End(request.hosts[text], each) for each in request.hosts[text].own_addresses]
    users = request.addresses.users(address)
    if name:
        node_of(request, name)
        users = [host for host in users if host.name == name]
    if not users:
        whom = f"host {name}" if name else f'any host of "{request.name}"'
        raise NoSuchHost(f"{address} is not an address that {whom} may use; that takes `ip`, `also` or `router`")
    first, *others = sorted([host for host in users if not host.router] or users, key=lambda host: host.name in away)
    return [End(first, address, tuple(host.name for host in others))]
