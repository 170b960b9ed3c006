"""From `--state` to a database."""

import contextlib
import os
from pathlib import Path

from sqlalchemy import func, make_url, select

from secvne_ctl.store import tables
from secvne_ctl.store.database import Database, StoreError
from secvne_ctl.store.postgres import Postgres
from secvne_ctl.store.sqlite import Sqlite

FILE_NAME = "secvne.db"

_POSTGRES = ("postgresql://", "postgres://", "postgresql+psycopg://")


def default_location() -> str:
    home = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state"
    return os.environ.get("SECVNE_STATE") or str(Path(home, "secvne"))


def open_database(location: str, as_controller: bool, create: bool) -> Database:
    """Without `create`, a place that holds no store raises StoreError, and is left as it is."""
    if location.startswith(_POSTGRES):
        return Postgres(location, as_controller, create)
    return Sqlite(_path(location), as_controller, create)


def copy_store(source: str, target: str) -> dict[str, int]:
    """Into an empty store, all or nothing. No controller may be using either. Returns the rows of each table."""
    with contextlib.ExitStack() as opened:
        old = opened.enter_context(contextlib.closing(open_database(source, as_controller=True, create=False)))
        new = opened.enter_context(contextlib.closing(open_database(target, as_controller=True, create=True)))
        for database in (old, new):
            if not database.lead():
                raise StoreError(f"a controller is using the store {database.name}; stop it first")
        with old.transaction("read") as reading:
            rows = {table: list(map(dict, reading.execute(table.select()).mappings())) for table in tables.CONTENT}
        with new.transaction("write") as writing:
            for table, some in rows.items():
                if writing.scalar(select(func.count()).select_from(table)):
                    raise StoreError(f"the store {new.name} has {table.name} already; copy into an empty one")
                if some:
                    writing.execute(table.insert(), some)
    return {table.name: len(some) for table, some in rows.items()}


def _path(location: str) -> Path:
    if "://" not in location:
        return Path(location).expanduser().resolve() / FILE_NAME
    if not location.startswith("sqlite:///") or (file := make_url(location).database) in (None, "", ":memory:"):
        # Not the whole URL, which may hold a password.
        scheme = location.partition("://")[0]
        raise StoreError(f"--state takes a folder, sqlite:///FILE or postgresql://, not this {scheme}:// URL")
    return Path(str(file)).resolve()
