"""What a store needs of a database, and the migrations that all share."""

import contextlib
import json
from abc import ABC, abstractmethod

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import Connection


class StoreError(Exception):
    """The store cannot be read or written. The message says why."""


class LostLeadership(StoreError):
    """Another controller has taken the store over."""


class JsonText(str):
    """For a JSON column: a value that has been encoded already."""


def encode_json(value: object) -> str:
    return value if isinstance(value, JsonText) else json.dumps(value)


class Database(ABC):
    name: str
    """For people. It has no password in it."""
    is_shared = False
    """Whether other controllers may stand by on it."""
    is_new = False
    """Whether opening it made it."""
    generation: int | None = None
    """Of this controller's lead, if it is shared."""

    @abstractmethod
    def transaction(self, verb: str) -> contextlib.AbstractContextManager[Connection]:
        """Durable when the block ends, or else undone, with a StoreError that says what we could not do."""

    @abstractmethod
    def lead(self) -> bool:
        """Whether this controller is the active one. Raises LostLeadership if it was, and another has been since."""

    @abstractmethod
    def close(self) -> None: ...

    def damaged(self, cause: str) -> StoreError:
        advice = "restore it from a backup, or move it away to start with no networks"
        return StoreError(f"the store {self.name} is damaged ({cause}); {advice}")

    def _missing(self) -> StoreError:
        return StoreError(f"there is no store {self.name}; a controller, or `secvne token create`, makes one")

    def _migrate(self, connection: Connection) -> None:
        config = Config()
        config.set_main_option("script_location", f"{__package__}:migrations")
        known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
        if (version := format_of(connection)) and version not in known:
            raise StoreError(f"the store {self.name} has format {version}, of a later secvne; upgrade secvne")
        config.attributes["connection"] = connection
        command.upgrade(config, "head")


def format_of(connection: Connection) -> str | None:
    return MigrationContext.configure(connection).get_current_revision()
