"""A PostgreSQL server of our own."""

import contextlib
import os
import shutil
import signal
import socket
import tempfile
from itertools import count
from pathlib import Path

from tests.support.machines import firewall
from tests.support.processes import Program, is_alive, run, wait_for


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

    def new_database(self, encoding="UTF8"):
        run(
            self._bin / "createdb",
            "-h",
            "127.0.0.1",
            "-p",
            self._port,
            "-U",
            "secvne",
            *("--encoding", encoding, "--template", "template0", "--locale", "C"),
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

    @contextlib.contextmanager
    def stalled_and_reset(self):
        """It stalls during the block. Then its machine loses power, and so says goodbye to nobody. Needs a sandbox."""
        processes = [self._server.process.pid, *self._server.children()]
        for pid in processes:
            os.kill(pid, signal.SIGSTOP)
        try:
            yield
        finally:
            with firewall("type filter hook output priority 0", f"tcp sport {self._port} drop"):
                for pid in reversed(processes):
                    os.kill(pid, signal.SIGKILL)
                self._server.stop()
                wait_for(lambda: not any(map(is_alive, processes)))
            self._start()

    def unread(self):
        """How many clients have sent something that the server's kernel has acknowledged, and it has not read."""
        sockets = run("ss", "-Htn", "state", "established", f"sport = {self._port}").stdout.splitlines()
        return sum(line.split()[0] != "0" for line in sockets)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._server.stop(signal.SIGINT)
        self._directory.cleanup()
