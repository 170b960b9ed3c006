"""A PostgreSQL database, which several controllers may share.

The active one holds an advisory lock, and writes only through the session that holds it. The server ends a session that
has been silent for a few seconds, so a controller that hangs loses both at once.
"""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any

from sqlalchemy import BigInteger, Connection, NullPool, create_engine, event, func, make_url, select
from sqlalchemy.exc import ArgumentError, SQLAlchemyError

from secvne_ctl.store.database import Database, LostLeadership, StoreError, encode_json, format_of
from secvne_ctl.store.tables import leadership

SILENCE_SECONDS = 3
_LEAD, _SET_UP = 0x5EC0001, 0x5EC0002
# A server that has acknowledged a query and then lost power never speaks again. Only a keepalive finds that out.
_TIMEOUTS = {
    "connect_timeout": SILENCE_SECONDS,
    "tcp_user_timeout": SILENCE_SECONDS * 1000,
    "keepalives_idle": 1,
    "keepalives_interval": 1,
    "keepalives_count": SILENCE_SECONDS,
}


class Postgres(Database):
    is_shared = True

    def __init__(self, location: str, as_controller: bool, create: bool) -> None:
        try:
            url = make_url(location).set(drivername="postgresql+psycopg")
            self._engine = create_engine(url, poolclass=NullPool, connect_args=_TIMEOUTS, json_serializer=encode_json)
        except ImportError:
            raise StoreError('PostgreSQL needs psycopg; install it with: pip install ".[postgres]"') from None
        except (ArgumentError, ValueError):
            raise StoreError("expected a URL such as postgresql://USER@HOST:PORT/DATABASE") from None
        event.listen(self._engine, "connect", _choose_encoding, insert=True)
        self.name = url.set(drivername="postgresql", query={}).render_as_string(hide_password=True)
        self._as_controller = as_controller
        self._in_use = threading.Lock()
        self._connection: Connection | None = None
        self._has_lock = False
        try:
            with self.transaction("open") as connection:
                self._set_up(connection, create)
        except StoreError:
            self.close()
            raise

    @contextlib.contextmanager
    def transaction(self, verb: str) -> Iterator[Connection]:
        if not self._in_use.acquire(timeout=SILENCE_SECONDS):
            raise StoreError(f"cannot {verb} the store {self.name}: it does not answer")
        try:
            connection = self._connection = self._connection or self._connect()
            with connection.begin():
                if self.generation is not None and not self._has_lock:
                    self._resume(connection)
                yield connection
        except SQLAlchemyError as error:
            self.close()
            cause = str(getattr(error, "orig", error)).strip().partition("\n")[0]
            raise StoreError(f"cannot {verb} the store {self.name}: {cause}") from None
        finally:
            self._in_use.release()

    def lead(self) -> bool:
        """Each call also keeps the session alive."""
        with self.transaction("reach") as connection:
            if self.generation is not None or not connection.scalar(select(func.pg_try_advisory_lock(_LEAD))):
                connection.execute(select(1))
                return self.generation is not None
            # By the clock too, so that a database that was restored from a backup is not behind the switches.
            now = (func.extract("epoch", func.now()) * 1000).cast(BigInteger)
            later = leadership.update().values(generation=func.greatest(leadership.c.generation + 1, now))
            generation = connection.scalar(later.returning(leadership.c.generation))
        self.generation, self._has_lock = generation, True
        return True

    def close(self) -> None:
        connection, self._connection, self._has_lock = self._connection, None, False
        if connection:
            with contextlib.suppress(SQLAlchemyError):
                connection.close()

    def _set_up(self, connection: Connection, create: bool) -> None:
        connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
        connection.execute(select(func.pg_advisory_xact_lock(_SET_UP)))
        self.is_new = format_of(connection) is None
        if self.is_new and not create:
            raise self._missing()
        encoding = connection.scalar(select(func.current_setting("server_encoding")))
        if self.is_new and encoding not in ("UTF8", "SQL_ASCII"):
            raise StoreError(
                f"the database {self.name} is in {encoding}, which cannot hold every name; "
                "make one with: createdb --encoding UTF8 --template template0"
            )
        self._migrate(connection)

    def _connect(self) -> Connection:
        connection = self._connection = self._engine.connect()
        with connection.begin():
            for setting in (
                ("idle_session_timeout", "idle_in_transaction_session_timeout") if self._as_controller else ()
            ):
                connection.execute(select(func.set_config(setting, f"{SILENCE_SECONDS}s", False)))
        return connection

    def _resume(self, connection: Connection) -> None:
        """After a lost session, what this controller has in memory holds only if no other has led meanwhile."""
        locked = connection.scalar(select(func.pg_try_advisory_lock(_LEAD)))
        if connection.scalar(select(leadership.c.generation)) != self.generation:
            connection.execute(select(func.pg_advisory_unlock_all()))
            raise LostLeadership(f"another controller has taken over the store {self.name}")
        if not locked:
            raise StoreError(f"cannot reach the store {self.name}: another session has its lock")
        self._has_lock = True


def _choose_encoding(connection: Any, _: Any) -> None:
    """A SQL_ASCII database keeps whatever bytes it is given, and psycopg returns them undecoded unless we name one."""
    if connection.info.parameter_status("client_encoding") == "SQL_ASCII":
        connection.execute("SET client_encoding = 'UTF8'")
        connection.commit()
