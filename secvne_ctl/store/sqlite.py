"""Locks, checks and migrates a SQLite file."""

import contextlib
import fcntl
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, StaticPool, create_engine, event
from sqlalchemy.exc import DBAPIError

from secvne_ctl.store.database import Database, StoreError, encode_json, format_of


class Sqlite(Database):
    """One thread at a time may use it. A controller keeps all other controllers out."""

    def __init__(self, path: Path, as_controller: bool, create: bool) -> None:
        self.path, self.name = path, str(path)
        with contextlib.ExitStack() as opened, self._explaining("open"):
            if not create and not self.path.exists():
                raise self._missing()
            self.path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            if as_controller:
                opened.enter_context(self._locked("lock", fcntl.LOCK_NB))
            with self._locked("setup", 0):
                if not self.path.exists():
                    self._create()
                    self.is_new = True
                self._engine = _engine(self.path)
                opened.callback(self._engine.dispose)
                with self._engine.begin() as connection:
                    self._check(connection)
                    self._migrate(connection)
            self._opened = opened.pop_all()

    @contextlib.contextmanager
    def transaction(self, verb: str) -> Iterator[Connection]:
        # One that reads before it writes could not wait for another writer.
        with self._explaining(verb), self._engine.connect() as connection:
            connection.info["begin"] = "BEGIN IMMEDIATE" if verb == "write" else "BEGIN"
            with connection.begin():
                yield connection

    def lead(self) -> bool:
        return True

    def close(self) -> None:
        self._opened.close()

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
            where = f" ({error.filename})" if isinstance(error, PermissionError) else ""
            raise StoreError(f"cannot {verb} the store {self.path}: {cause}{where}") from None

    @contextlib.contextmanager
    def _locked(self, suffix: str, flags: int) -> Iterator[None]:
        """The kernel lets go of the lock when the process ends, however it does."""
        with self.path.with_name(f"{self.path.name}.{suffix}").open("a") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | flags)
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
                self._migrate(connection)
            draft.replace(self.path)
        finally:
            engine.dispose()
            draft.unlink(missing_ok=True)

    def _check(self, connection: Connection) -> None:
        if (finding := connection.exec_driver_sql("PRAGMA integrity_check(1)").scalar()) != "ok":
            raise self.damaged(str(finding).splitlines()[-1])
        if format_of(connection) is None:
            raise self.damaged("it has no tables of secvne")


def _engine(path: Path) -> Engine:
    engine = create_engine(
        URL.create("sqlite", database=str(path)),
        poolclass=StaticPool,
        json_serializer=encode_json,
        # The sqlite3 module would begin transactions by itself, and leave changes to the schema out of them.
        connect_args={"check_same_thread": False, "isolation_level": None},
    )

    @event.listens_for(engine, "connect")
    def make_commits_durable(connection: Any, _: Any) -> None:
        connection.execute("PRAGMA synchronous = EXTRA")

    @event.listens_for(engine, "begin")
    def begin(connection: Connection) -> None:
        connection.exec_driver_sql(connection.info.get("begin", "BEGIN"))

    return engine
