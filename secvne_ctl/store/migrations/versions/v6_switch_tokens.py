"""The switch that a token is for, if it is a node's."""

import sqlalchemy as sa
from alembic import op

revision = "6"
down_revision = "5"


def upgrade() -> None:
    op.add_column("tokens", sa.Column("switch", sa.Text))
