"""What must be done on the switches' machines to bring them in line with a substrate file."""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass

from secvne_ctl.model.protection import FoundTunnels
from secvne_ctl.model.substrate import Hop, Substrate


@dataclass(frozen=True)
class MachineAction:
    command: str
    reasons: list[str]


def machine_actions(old: Substrate, new: Substrate, tunnels: FoundTunnels) -> dict[str, MachineAction]:
    """By switch. `tunnels` are those found at the ports that `new` names."""
    actions = {name: MachineAction("secvne node down", ["it has left the substrate"]) for name in old.nodes}
    for name in new.nodes:
        actions[name] = MachineAction(f"secvne node up {shlex.quote(name)}", list(_reasons(old, new, tunnels, name)))
    return {name: action for name, action in actions.items() if action.reasons}


def _reasons(old: Substrate, new: Substrate, tunnels: FoundTunnels, name: str) -> Iterator[str]:
    if name not in old.nodes:
        yield "it is new"
        return
    for what, was, now in (
        ("its dpid has", old.nodes[name].dpid, new.nodes[name].dpid),
        ("its machine's settings have", old.nodes[name].machine, new.nodes[name].machine),
        ("the controllers have", old.controllers, new.controllers),
        ("the MTU has", old.host_mtu, new.host_mtu),
    ):
        if was != now:
            yield f"{what} changed"
    for key in sorted({*old.links_at[name].values(), *new.links_at[name].values()}):
        if news := _link_news(old, new, tunnels, name, key):
            yield f"its link to {key[key[0] == name]} {news}"


def _link_news(old: Substrate, new: Substrate, tunnels: FoundTunnels, name: str, key: Hop) -> str | None:
    was, link, found = old.links.get(key), new.links.get(key), tunnels.get(key, {})
    if not link:
        return "is gone"
    wanted, there = new.tunnel_class(link).built, key[key[0] == name]
    if not was:
        return None if found.get(name) is wanted else "is new"
    if any(was.port_at(end) != link.port_at(end) for end in key):
        return "has other ports"
    # With no word from the machine, it is taken to have followed the old file.
    real = found.get(name, old.tunnel_class(was).built)
    if real is None and not link.is_external:
        return "is unverified"
    if real not in (None, wanted):
        return f"is {real}, and must be {wanted}"
    if old.nodes[there].machine != new.nodes[there].machine:
        return "leads to a machine whose settings have changed"
    return "has another bw" if was.bw != link.bw else None
