"""The deployments that a network in the middle of a change has beside its current one."""

import sqlalchemy as sa
from alembic import op

revision = "3"
down_revision = "2"


def upgrade() -> None:
    op.create_table(
        "deployments",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("position", sa.Integer, primary_key=True, autoincrement=False),
        sa.Column("request", sa.JSON, nullable=False),
        sa.Column("embedding", sa.JSON, nullable=False),
        sa.Column("identifiers", sa.JSON, nullable=False),
        sa.Column("serving", sa.Text, nullable=False),
        sa.Column("failovers", sa.Integer, nullable=False),
        sa.Column("booked", sa.Boolean, nullable=False),
    )
