"""Tenants with their tokens and quotas, attached hosts, drains, and the lead among controllers."""

import sqlalchemy as sa
from alembic import op

revision = "2"
down_revision = "1"


def upgrade() -> None:
    op.add_column("networks", sa.Column("owner", sa.Text))
    op.add_column("networks", sa.Column("attached", sa.JSON, nullable=False, server_default="[]"))
    op.create_table(
        "tokens",
        sa.Column("id", sa.Text, primary_key=True),
        sa.Column("tenant", sa.Text, nullable=False),
        sa.Column("admin", sa.Boolean, nullable=False),
        sa.Column("digest", sa.Text, nullable=False),
        sa.Column("created", sa.Text, nullable=False),
        sa.Column("revoked", sa.Text),
    )
    op.create_table(
        "quotas", sa.Column("tenant", sa.Text, primary_key=True), sa.Column("limits", sa.JSON, nullable=False)
    )
    op.create_table("drained", sa.Column("switch", sa.Text, primary_key=True))
    leadership = op.create_table(
        "leadership", sa.Column("generation", sa.BigInteger, primary_key=True, autoincrement=False)
    )
    op.bulk_insert(leadership, [{"generation": 0}])
