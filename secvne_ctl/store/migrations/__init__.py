"""Alembic's scripts. A released one never changes; a new shape of the store gets a new one."""
