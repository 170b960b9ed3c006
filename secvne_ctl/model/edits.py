"""How one substrate differs from another."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

from secvne_ctl.model.amounts import exactly
from secvne_ctl.model.substrate import Resource, Substrate, called


def edits(old: Substrate, new: Substrate) -> list[str]:
    before, after = dict(_entries(old)), dict(_entries(new))
    found = [f"{name}: removed" for name in before if name not in after]
    for name, fields in after.items():
        if name not in before:
            found.append(f"{name}: added")
        elif changed := [key for key, value in fields.items() if value != before[name][key]]:
            found.append(
                f"{name}: " + ", ".join(f"{k} {_shown(before[name][k])} to {_shown(fields[k])}" for k in changed)
            )
    return found


def edited_resources(old: Substrate, new: Substrate) -> set[Resource]:
    """The switches and links that were added, removed or changed. A switch changes with its cloud, and a link with
    the thresholds of the tunnel classes."""
    before: dict[Any, object] = {**old.nodes, **old.links}
    after: dict[Any, object] = {**new.nodes, **new.links}
    edited = {resource for resource in before.keys() | after.keys() if before.get(resource) != after.get(resource)}
    return edited if old.tunnels == new.tunnels else edited.union(new.links)


def _entries(substrate: Substrate) -> Iterator[tuple[str, dict[str, Any]]]:
    yield from ((f"cloud {name}", {"trust": cloud.trust}) for name, cloud in substrate.clouds.items())
    for name, s in substrate.nodes.items():
        yield called(name), {"cloud": s.cloud.name, "cpu": s.cpu, "sec": s.sec, "dpid": hex(s.dpid)} | asdict(s.machine)
    for key, k in substrate.links.items():
        wiring = {"ports": list(map(k.port_at, key)), "tunnel": substrate.tunnel_class(k)}
        yield called(key), {"bw": k.bw, "sec": k.sec, "weight": k.weight, "delay": k.delay} | wiring
    yield "tunnels", asdict(substrate.tunnels)
    yield "objective", asdict(substrate.objective)


def _shown(value: object) -> str:
    return exactly(value) if isinstance(value, float) else str(value)
