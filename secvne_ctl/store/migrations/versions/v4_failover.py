"""Which links take their detour, each workload's grace period, a choice of side that stands, and waiting repairs."""

import sqlalchemy as sa
from alembic import op

revision = "4"
down_revision = "3"


def upgrade() -> None:
    added = {"networks": ("switchovers", "graces", "excused", "repairs"), "deployments": ("switchovers",)}
    for table, columns in added.items():
        for column in columns:
            op.add_column(table, sa.Column(column, sa.JSON, nullable=False, server_default="[]"))
