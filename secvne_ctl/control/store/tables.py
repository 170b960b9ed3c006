"""The tables, as the last migration leaves them."""

from sqlalchemy import JSON, Column, Integer, MetaData, Table, Text

metadata = MetaData()

networks = Table(
    "networks",
    metadata,
    Column("name", Text, primary_key=True),
    Column("uid", Text, nullable=False),
    Column("created", Text, nullable=False),
    Column("request", JSON, nullable=False),
    Column("embedding", JSON, nullable=False),
    Column("identifiers", JSON, nullable=False),
    Column("serving", Text, nullable=False),
    Column("failovers", Integer, nullable=False),
    Column("history", JSON, nullable=False),
)

retired = Table(
    "retired",
    metadata,
    Column("id", Integer, primary_key=True),
    Column("identifiers", JSON, nullable=False),
)
