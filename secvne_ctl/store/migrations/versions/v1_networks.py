"""Networks, and the numbers that they have given up."""

import sqlalchemy as sa
from alembic import op

revision = "1"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "networks",
        sa.Column("name", sa.Text, primary_key=True),
        sa.Column("uid", sa.Text, nullable=False),
        sa.Column("created", sa.Text, nullable=False),
        sa.Column("request", sa.JSON, nullable=False),
        sa.Column("embedding", sa.JSON, nullable=False),
        sa.Column("identifiers", sa.JSON, nullable=False),
        sa.Column("serving", sa.Text, nullable=False),
        sa.Column("failovers", sa.Integer, nullable=False),
        sa.Column("history", sa.JSON, nullable=False),
    )
    op.create_table(
        "retired",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("identifiers", sa.JSON, nullable=False),
    )
