"""What the levels meant when each network was admitted, and when each token expires."""

import sqlalchemy as sa
from alembic import op

revision = "5"
down_revision = "4"


def upgrade() -> None:
    op.add_column("networks", sa.Column("terms", sa.JSON, nullable=False, server_default="null"))
    op.add_column("tokens", sa.Column("expires", sa.Text))
