"""Networks to rows, and back."""

import json
from collections.abc import Collection, Mapping
from datetime import datetime
from itertools import count
from typing import Any

from sqlalchemy import JSON, Select, Table, Text, select

from secvne_ctl.control.network import Event, EventKind, Network
from secvne_ctl.dataplane import Deployment, Identifiers
from secvne_ctl.dataplane.overlay import Overlay
from secvne_ctl.model import Embedding, Side, checker
from secvne_ctl.spec import load_request
from secvne_ctl.store import tables
from secvne_ctl.store.locations import open_database


class Store:
    """A controller's hold on a store. Every method raises StoreError."""

    def __init__(self, location: str) -> None:
        self.database = open_database(location, as_controller=True, create=True)
        self.close = self.database.close
        self._retired: dict[Identifiers, int] | None = None  # with their rows, if those are known

    def load(self) -> tuple[list[Network], list[Identifiers], frozenset[str]]:
        """The networks, the oldest first; the numbers that a switch may still hold of others; the drained switches."""
        with self.database.transaction("read") as connection:
            rows, retired = (connection.execute(_unparsed(table)).all() for table in (tables.networks, tables.retired))
            drained = frozenset(connection.scalars(tables.drained.select()))
        networks, what = [], "its retired labels"
        try:
            self._retired = {_read_identifiers(json.loads(row.identifiers)): row.id for row in retired}
            for row in rows:
                what = f'network "{row.name}"'
                networks.append(_read_network(row))
        except (ValueError, LookupError, TypeError, AttributeError) as error:
            raise self.database.damaged(f"cannot read {what}: {str(error).splitlines()[0]}") from None
        return sorted(networks, key=lambda network: network.created), list(self._retired), drained

    def write(self, networks: Mapping[str, Network | None], retired: Collection[Identifiers]) -> None:
        """Put or delete these networks, and make `retired` the retired numbers, in one transaction."""
        # After an error, nobody knows whether the commit got through.
        known, self._retired = self._retired, None
        rows = {ids: known[ids] for ids in retired if known and ids in known}
        with self.database.transaction("write") as connection:
            for name, network in networks.items():
                connection.execute(tables.networks.delete().where(tables.networks.c.name == name))
                if network:
                    connection.execute(tables.networks.insert(), _network_row(network))
            if known is None:
                connection.execute(tables.retired.delete())
            for row in {*(known or {}).values()}.difference(rows.values()):
                connection.execute(tables.retired.delete().where(tables.retired.c.id == row))
            free = count(max(rows.values(), default=0) + 1)
            for ids in (ids for ids in retired if ids not in rows):
                rows[ids] = next(free)
                connection.execute(tables.retired.insert(), {"id": rows[ids], "identifiers": _identifiers(ids)})
        self._retired = rows

    def write_drained(self, switches: Collection[str]) -> None:
        with self.database.transaction("write") as connection:
            connection.execute(tables.drained.delete())
            for switch in switches:
                connection.execute(tables.drained.insert(), {"switch": switch})


def _unparsed(table: Table) -> Select[Any]:
    """So that JSON that is damaged can be blamed on its row."""
    return select(*(c.cast(Text).label(c.name) if isinstance(c.type, JSON) else c for c in table.columns))


def _network_row(network: Network) -> dict[str, Any]:
    deployment = network.deployment
    return {
        "name": network.name,
        "uid": deployment.uid,
        "created": network.created.isoformat(),
        "request": deployment.request.to_dict(),
        "embedding": deployment.embedding.to_dict(),
        "identifiers": _identifiers(deployment.ids),
        "serving": deployment.serving,
        "failovers": deployment.failovers,
        "history": [[event.time.isoformat(), event.kind, event.detail, event.by] for event in network.history],
        "owner": network.owner,
        "attached": sorted(network.attached),
    }


def _read_network(row: Any) -> Network:
    request, embedding = load_request(dict(json.loads(row.request))), Embedding.from_dict(json.loads(row.embedding))
    # The overlay is that of the first alternative, so that healing never changes it.
    overlay, request = Overlay(request), request.under(embedding.alternative)
    ids, history = _read_identifiers(json.loads(row.identifiers)), json.loads(row.history)
    if request.name != row.name or not checker.belongs_to(request, embedding) or not ids.belong_to(embedding):
        raise ValueError("its request, embedding and labels do not agree")
    return Network(
        Deployment(row.uid, request, embedding, overlay, ids, Side(row.serving), int(row.failovers)),
        created=datetime.fromisoformat(row.created),
        history=tuple(Event(datetime.fromisoformat(time), EventKind(kind), *rest) for time, kind, *rest in history),
        owner=row.owner,
        attached=frozenset((host, Side(side)) for host, side in json.loads(row.attached)),
    )


def _identifiers(ids: Identifiers) -> dict[str, Any]:
    paths = [[*path, [[*key, label] for key, label in labels.items()]] for path, labels in ids.labels.items()]
    return {"network": ids.network, "links": ids.links, "labels": paths}


def _read_identifiers(stored: Mapping[str, Any]) -> Identifiers:
    labels = {
        (link, Side(side), number): {(a, b): label for a, b, label in hops}
        for link, side, number, hops in stored["labels"]
    }
    return Identifiers(int(stored["network"]), tuple(stored["links"]), labels)
