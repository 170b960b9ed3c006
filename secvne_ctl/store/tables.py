"""The tables, as the last migration leaves them."""

from typing import Any

from sqlalchemy import JSON, BigInteger, Boolean, Column, Integer, MetaData, Table, Text

metadata = MetaData()


def _list(name: str) -> Column[Any]:
    return Column(name, JSON, nullable=False, server_default="[]")


def _deployment_columns() -> list[Column[Any]]:
    """New ones each time, since a column belongs to one table."""
    return [
        Column("request", JSON, nullable=False),
        Column("embedding", JSON, nullable=False),
        Column("identifiers", JSON, nullable=False),
        Column("serving", Text, nullable=False),
        Column("failovers", Integer, nullable=False),
        _list("switchovers"),
    ]


networks = Table(
    "networks",
    metadata,
    Column("name", Text, primary_key=True),
    Column("uid", Text, nullable=False),
    Column("created", Text, nullable=False),
    *_deployment_columns(),
    Column("history", JSON, nullable=False),
    Column("owner", Text),
    *map(_list, ("attached", "graces", "excused", "repairs")),
    Column("terms", JSON, nullable=False, server_default="null"),
)

# Those of a network beside its current one: at position 0 the next, and from 1 on the outgoing.
deployments = Table(
    "deployments",
    metadata,
    Column("name", Text, primary_key=True),
    Column("position", Integer, primary_key=True, autoincrement=False),
    *_deployment_columns(),
    Column("booked", Boolean, nullable=False),
)

retired = Table(
    "retired",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("identifiers", JSON, nullable=False),
)

tokens = Table(
    "tokens",
    metadata,
    Column("id", Text, primary_key=True),
    Column("tenant", Text, nullable=False),
    Column("admin", Boolean, nullable=False),
    Column("digest", Text, nullable=False),
    Column("created", Text, nullable=False),
    Column("revoked", Text),
    Column("expires", Text),
    Column("switch", Text),
)

quotas = Table("quotas", metadata, Column("tenant", Text, primary_key=True), Column("limits", JSON, nullable=False))

drained = Table("drained", metadata, Column("switch", Text, primary_key=True))

leadership = Table("leadership", metadata, Column("generation", BigInteger, primary_key=True, autoincrement=False))

CONTENT = [table for table in metadata.sorted_tables if table is not leadership]
