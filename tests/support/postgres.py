"""A PostgreSQL server of our own."""

import contextlib
import os
import shutil
import signal
import socket
import tempfile
from itertools import count
from pathlib import Path

from tests.support.processes import Program, run


class Postgres:
    def __init__(self):
        self._bin = max(Path("/usr/lib/postgresql").glob("*/bin"), key=lambda path: float(path.parent.name))
        self._directory = tempfile.TemporaryDirectory()
        # It refuses to run as root.
        self._as = {"user": "postgres", "cwd": "/"} if os.geteuid() == 0 else {}
        if self._as:
            shutil.chown(self._directory.name, "postgres")
        run(
            self._bin / "initdb",
            "--no-sync",
            "--auth=trust",
            "--username=secvne",
            "-E",
            "UTF8",
            self._directory.name,
            **self._as,
        )
        with socket.create_server(("127.0.0.1", 0)) as spare:
            self._port = spare.getsockname()[1]
        self._numbers = count()
        self._start()

    def _start(self):
        where = "-D", self._directory.name, "-h", "127.0.0.1", "-p", self._port, "-k", ""
        self._server = Program(self._bin / "postgres", *where, "-F", until="ready to accept", **self._as)

    def new_database(self):
        run(
            self._bin / "createdb",
            "-h",
            "127.0.0.1",
            "-p",
            self._port,
            "-U",
            "secvne",
            name := f"db{next(self._numbers)}",
        )
        return f"postgresql://secvne:hush@127.0.0.1:{self._port}/{name}"

    @contextlib.contextmanager
    def away(self):
        self._server.stop(signal.SIGINT)
        try:
            yield
        finally:
            self._start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._server.stop(signal.SIGINT)
        self._directory.cleanup()
