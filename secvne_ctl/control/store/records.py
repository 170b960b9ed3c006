"""Networks to rows, and back."""

from collections.abc import Collection, Mapping
from datetime import datetime
from typing import Any

from sqlalchemy import select

from secvne_ctl.control.network import Event, EventKind, Network
from secvne_ctl.control.store import tables
from secvne_ctl.control.store.database import Database
from secvne_ctl.dataplane import Deployment, Identifiers
from secvne_ctl.dataplane.overlay import Overlay
from secvne_ctl.model import Embedding, Side, checker
from secvne_ctl.spec import load_request


class Store:
    """`location` is a folder, or a SQLite URL. Every method raises StoreError, and then has changed nothing."""

    def __init__(self, location: str) -> None:
        self._database = Database(location)
        self._retired: dict[Identifiers, int] = {}  # with their rows
        self.path = self._database.path
        self.close = self._database.close
        self.damaged = self._database.damaged

    def load(self) -> tuple[list[Network], list[Identifiers]]:
        """The networks, the oldest first, and the numbers that a switch may still hold of others."""
        networks, what = [], "its retired labels"
        with self._database.transaction("read") as connection:
            try:
                rows = connection.execute(tables.retired.select())
                self._retired = {_read_identifiers(row.identifiers): row.id for row in rows}
                for name in connection.scalars(select(tables.networks.c.name)).all():
                    what = f'network "{name}"'
                    row = connection.execute(tables.networks.select().where(tables.networks.c.name == name)).one()
                    networks.append(_read_network(row))
            except (ValueError, LookupError, TypeError, AttributeError) as error:
                raise self.damaged(f"cannot read {what}: {str(error).splitlines()[0]}") from None
        return sorted(networks, key=lambda network: network.created), list(self._retired)

    def write(self, networks: Mapping[str, Network | None], retired: Collection[Identifiers]) -> None:
        """Put or delete these networks, and make `retired` the retired numbers, in one transaction."""
        rows = {ids: self._retired[ids] for ids in retired if ids in self._retired}
        with self._database.transaction("write") as connection:
            for name, network in networks.items():
                connection.execute(tables.networks.delete().where(tables.networks.c.name == name))
                if network:
                    connection.execute(tables.networks.insert(), _network_row(network))
            for ids in self._retired.keys() - rows.keys():
                connection.execute(tables.retired.delete().where(tables.retired.c.id == self._retired[ids]))
            for ids in retired:
                if ids not in rows:
                    added = connection.execute(tables.retired.insert(), {"identifiers": _identifiers(ids)})
                    rows[ids] = added.lastrowid
        self._retired = rows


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
        "history": [[event.time.isoformat(), event.kind, event.detail] for event in network.history],
    }


def _read_network(row: Any) -> Network:
    request, embedding = load_request(dict(row.request)), Embedding.from_dict(row.embedding)
    # The overlay is that of the first alternative, so that healing never changes it.
    ids, overlay, request = _read_identifiers(row.identifiers), Overlay(request), request.under(embedding.alternative)
    if request.name != row.name or not checker.belongs_to(request, embedding) or not ids.belong_to(embedding):
        raise ValueError("its request, embedding and labels do not agree")
    return Network(
        Deployment(row.uid, request, embedding, overlay, ids, Side(row.serving), int(row.failovers)),
        created=datetime.fromisoformat(row.created),
        history=tuple(Event(datetime.fromisoformat(time), EventKind(kind), text) for time, kind, text in row.history),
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
