"""Networks to rows, and back."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import asdict
from datetime import datetime
from itertools import count
from typing import Any

from sqlalchemy import JSON, Select, Table, Text, bindparam, select

from secvne_ctl.access import Quota
from secvne_ctl.control.effects import Write
from secvne_ctl.control.network import EventKind, HistoryEntry, Network, Outgoing, Repair
from secvne_ctl.dataplane import Deployment, Identifiers
from secvne_ctl.dataplane.overlay import Overlay
from secvne_ctl.model import ROLES, Embedding, Side, TunnelClass, Tunnels, checker
from secvne_ctl.model.protection import Terms
from secvne_ctl.spec import load_request
from secvne_ctl.store import tables, tenants
from secvne_ctl.store.database import JsonText
from secvne_ctl.store.locations import open_database

_NEXT = 0
_ROLES = {str(role): role for role in ROLES}
_INSERT_NETWORK = tables.networks.insert()
_DELETIONS = [
    table.delete().where(table.c.name == bindparam("gone")) for table in (tables.networks, tables.deployments)
]


class Store:
    """A controller's hold on a store. Every method raises StoreError."""

    def __init__(self, location: str) -> None:
        self.database = open_database(location, as_controller=True, create=True)
        self.close = self.database.close
        self._retired: dict[Identifiers, int] | None = None  # with their rows, if those are known

    def load(self) -> tuple[list[Network], list[Identifiers], frozenset[str]]:
        """The networks, the oldest first; the numbers that a switch may still hold of others; the drained switches."""
        with self.database.transaction("read") as connection:
            rows, further, retired = (
                connection.execute(_unparsed(table)).all()
                for table in (tables.networks, tables.deployments, tables.retired)
            )
            drained = frozenset(connection.scalars(tables.drained.select()))
        beside = defaultdict(list)
        for row in further:
            beside[row.name].append(row)
        networks, what = [], "its retired labels"
        try:
            self._retired = {_read_identifiers(json.loads(row.identifiers)): row.id for row in retired}
            for row in rows:
                what = f'network "{row.name}"'
                networks.append(_read_network(row, beside[row.name]))
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise self.database.damaged(f"cannot read {what}: {str(error).splitlines()[0]}") from None
        return sorted(networks, key=lambda network: network.created), list(self._retired), drained

    def write(self, write: Write) -> None:
        # After an error, nobody knows whether the commit got through.
        known, self._retired = self._retired, None
        retired = {ids: known[ids] for ids in write.retired if known and ids in known}
        freed = [{"row": row} for row in {*(known or {}).values()}.difference(retired.values())]
        free = count(max(retired.values(), default=0) + 1)
        fresh = {ids: next(free) for ids in write.retired if ids not in retired}
        networks = [network for network in write.networks.values() if network]
        statements: list[tuple[Any, list[dict[str, Any]]]] = [
            *((deletion, [{"gone": name} for name in write.networks]) for deletion in _DELETIONS),
            (_INSERT_NETWORK, list(map(_network_row, networks))),
            (tables.deployments.insert(), [row for network in networks for row in _further_rows(network)]),
            (tables.retired.delete().where(tables.retired.c.id == bindparam("row")), freed),
            (tables.retired.insert(), [{"id": row, "identifiers": _identifiers(ids)} for ids, row in fresh.items()]),
            (tables.drained.insert(), [{"switch": switch} for switch in write.drained or ()]),
        ]
        with self.database.transaction("write") as connection:
            if known is None:
                connection.execute(tables.retired.delete())
            if write.drained is not None:
                connection.execute(tables.drained.delete())
            for statement, rows in statements:
                if rows:
                    connection.execute(statement, rows)
        self._retired = retired | fresh

    def quota_of(self, tenant: str | None) -> Quota:
        with self.database.transaction("read") as connection:
            return tenants.quota_of(connection, tenant)


def _unparsed(table: Table) -> Select[Any]:
    """So that JSON that is damaged can be blamed on its row."""
    return select(*(c.cast(Text).label(c.name) if isinstance(c.type, JSON) else c for c in table.columns))


def _network_row(network: Network) -> dict[str, Any]:
    return _deployment_row(network.current) | {
        "uid": network.uid,
        "created": network.created.isoformat(),
        "history": [[entry.time.isoformat(), entry.kind, entry.detail, entry.by] for entry in network.history],
        "owner": network.owner,
        "attached": sorted(network.attached),
        "graces": [[*plug, seconds] for plug, seconds in network.graces.items()],
        "excused": sorted(network.excused),
        "repairs": [[repair.number, repair.summary] for repair in network.repairs],
        "terms": network.terms and _terms(network.terms),
    }


def _terms(terms: Terms) -> dict[str, Any]:
    return asdict(terms.thresholds) | {"inherited": [[*key, kind] for key, kind in terms.inherited.items()]}


def _read_terms(stored: Mapping[str, Any]) -> Terms:
    inherited = {(a, b): TunnelClass(kind) for a, b, kind in stored["inherited"]}
    return Terms(Tunnels(float(stored["mac"]), float(stored["encrypted"])), inherited)


def _further_rows(network: Network) -> Iterator[dict[str, Any]]:
    for position, deployment in enumerate([network.next, *(each.deployment for each in network.outgoing)], _NEXT):
        if deployment:
            yield _deployment_row(deployment) | {"position": position, "booked": deployment in network.booked}


def _deployment_row(deployment: Deployment) -> dict[str, Any]:
    return {
        "name": deployment.request.name,
        "request": JsonText(deployment.request.as_json),
        "embedding": deployment.embedding.to_dict(),
        "identifiers": _identifiers(deployment.ids),
        "serving": deployment.serving,
        "failovers": deployment.failovers,
        "switchovers": [[*ends, count] for ends, count in deployment.switchovers.items()],
    }


def _read_network(row: Any, further: list[Any]) -> Network:
    beside = {each.position: _read_deployment(each, row.uid).but(admits=False) for each in further}
    # The last frames of one that is no longer booked have long arrived.
    until = {each.position: None if each.booked else 0.0 for each in further}
    history, terms = json.loads(row.history), json.loads(row.terms)
    return Network(
        _read_deployment(row, row.uid),
        created=datetime.fromisoformat(row.created),
        next=beside.pop(_NEXT, None),
        outgoing=tuple(Outgoing(beside[position], until[position]) for position in sorted(beside)),
        history=tuple(HistoryEntry(datetime.fromisoformat(at), EventKind(kind), *rest) for at, kind, *rest in history),
        owner=row.owner,
        attached=frozenset((host, Side(side)) for host, side in json.loads(row.attached)),
        graces={(host, Side(side)): float(seconds) for host, side, seconds in json.loads(row.graces)},
        excused=frozenset(json.loads(row.excused)),
        repairs=tuple(Repair(int(number), summary) for number, summary in json.loads(row.repairs)),
        terms=None if terms is None else _read_terms(terms),
    )


def _read_deployment(row: Any, uid: str) -> Deployment:
    asked = dict(json.loads(row.request))
    # Formats 1 and 2 let half a surrogate pair into a policy's comment.
    if "policy" in asked:
        asked["policy"] = re.sub("[\ud800-\udfff]", "\ufffd", asked["policy"])
    request, embedding = load_request(asked), Embedding.from_dict(json.loads(row.embedding))
    # The overlay is that of the first alternative, so that healing never changes it.
    overlay, request = Overlay(request), request.under(embedding.alternative)
    ids = _read_identifiers(json.loads(row.identifiers))
    if request.name != row.name or not checker.belongs_to(request, embedding) or not ids.belong_to(embedding):
        raise ValueError("its request, embedding and labels do not agree")
    counts = {(a, b): int(count) for a, b, count in json.loads(row.switchovers)}
    serving, failovers = Side(row.serving), int(row.failovers)
    return Deployment(uid, request, embedding, overlay, ids, serving, failovers, switchovers=counts).prepared()


def _identifiers(ids: Identifiers) -> dict[str, Any]:
    paths = [[*path, [[*key, label] for key, label in labels.items()]] for path, labels in ids.labels.items()]
    return {"network": ids.network, "links": ids.links, "labels": paths}


def _read_identifiers(stored: Mapping[str, Any]) -> Identifiers:
    labels = {
        (link, _ROLES[role], number): {(a, b): label for a, b, label in hops}
        for link, role, number, hops in stored["labels"]
    }
    return Identifiers(int(stored["network"]), tuple(stored["links"]), labels)
