"""Finds, locks, checks and migrates the SQLite file."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import URL, Connection, Engine, StaticPool, create_engine, event, make_url
from sqlalchemy.exc import DBAPIError

FILE_NAME = "secvne.db"


class StoreError(Exception):
    """The store cannot be read or written. The message says why."""


def default_location() -> str:
    return str(Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local/state", "secvne"))


class Database:
    """One controller's hold on a store. One thread at a time may use it."""

    def __init__(self, location: str) -> None:
        self.path = _path(location)
        with contextlib.ExitStack() as opened, self._explaining("open"):
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            opened.enter_context(self._locked())
            if not self.path.exists():
                self._create()
            self._engine = _engine(self.path)
            opened.callback(self._engine.dispose)
            with self._engine.begin() as connection:
                self._check(connection)
                _migrate(connection)
            self.close = opened.pop_all().close

    @contextlib.contextmanager
    def transaction(self, verb: str) -> Iterator[Connection]:
        """On disk when the block ends, or else undone, with a StoreError that says what we could not do."""
        with self._explaining(verb), self._engine.begin() as connection:
            yield connection

    def damaged(self, cause: str) -> StoreError:
        advice = "restore it from a backup, or move it away to start with no networks"
        return StoreError(f"the store {self.path} is damaged ({cause}); {advice}")

    @contextlib.contextmanager
    def _explaining(self, verb: str) -> Iterator[None]:
        try:
            yield
        except DBAPIError as error:
            if getattr(error.orig, "sqlite_errorname", "").startswith(("SQLITE_CORRUPT", "SQLITE_NOTADB")):
                raise self.damaged(str(error.orig)) from None
            raise StoreError(f"cannot {verb} the store {self.path}: {error.orig}") from None
        except OSError as error:
            cause = f"{error.filename} is not a folder" if isinstance(error, FileExistsError) else error.strerror
            raise StoreError(f"cannot {verb} the store {self.path}: {cause}") from None

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        """The kernel lets go of the lock when the process ends, however it does."""
        with self.path.with_name(f"{self.path.name}.lock").open("a") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                advice = "stop that one, or give another --state"
                raise StoreError(f"another controller is using the store {self.path}; {advice}") from None
            yield

    def _create(self) -> None:
        """Under another name first. An empty file is then a sign of damage, never a store without networks."""
        draft = self.path.with_name(f"{self.path.name}.new")
        # SQLite would roll an old journal back into the new file.
        for left_over in (draft, Path(f"{draft}-journal"), Path(f"{self.path}-journal")):
            left_over.unlink(missing_ok=True)
        draft.touch(mode=0o600)
        engine = _engine(draft)
        try:
            with engine.begin() as connection:
                _migrate(connection)
            draft.replace(self.path)
        finally:
            engine.dispose()
            draft.unlink(missing_ok=True)

    def _check(self, connection: Connection) -> None:
        if (finding := connection.exec_driver_sql("PRAGMA integrity_check(1)").scalar()) != "ok":
            raise self.damaged(str(finding).splitlines()[-1])
        version = MigrationContext.configure(connection).get_current_revision()
        if version is None:
            raise self.damaged("it has no tables of secvne")
        if version not in {script.revision for script in ScriptDirectory.from_config(_alembic()).walk_revisions()}:
            raise StoreError(f"the store {self.path} has format {version}, of a later secvne; upgrade secvne")


def _path(location: str) -> Path:
    if "://" not in location:
        return Path(location).expanduser().resolve() / FILE_NAME
    if not location.startswith("sqlite:///") or (file := make_url(location).database) in (None, "", ":memory:"):
        # Not the whole URL, which may hold a password.
        raise StoreError(f"--state takes a folder or sqlite:///FILE, not this {location.partition('://')[0]}:// URL")
    return Path(str(file)).resolve()


def _engine(path: Path) -> Engine:
    engine = create_engine(
        URL.create("sqlite", database=str(path)),
        poolclass=StaticPool,
        # The sqlite3 module would begin transactions by itself, and leave changes to the schema out of them.
        connect_args={"check_same_thread": False, "isolation_level": None},
    )

    @event.listens_for(engine, "connect")
    def make_commits_durable(connection: Any, _: Any) -> None:
        connection.execute("PRAGMA synchronous = EXTRA")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        connection.exec_driver_sql("BEGIN")

    return engine


def _alembic() -> Config:
    config = Config()
    config.set_main_option("script_location", f"{__package__}:migrations")
    return config


def _migrate(connection: Connection) -> None:
    config = _alembic()
    config.attributes["connection"] = connection
    command.upgrade(config, "head")
