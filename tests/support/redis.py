"""A real Redis as a workload, and a client that cannot hide a broken connection by making another."""

import contextlib
import re
import shutil
import socket
import tempfile

from tests.support.namespaces import inside
from tests.support.processes import Program

_PORT = 6379


class Redis(Program):
    """A server in a network namespace. Its data is in its memory alone."""

    def __init__(self, namespace):
        assert shutil.which("redis-server"), "these tests need Redis, which scripts/test installs"
        self._home = tempfile.TemporaryDirectory()
        settings = ("--port", _PORT, "--protected-mode", "no", "--save", "", "--dir", self._home.name)
        settings += ("--repl-diskless-sync-delay", 0)
        super().__init__("ip", "netns", "exec", namespace, "redis-server", *settings, until="Ready to accept")


def answers(namespace, address, seconds=0.2):
    with contextlib.suppress(OSError), inside(namespace), socket.create_connection((address, _PORT), seconds) as client:
        client.sendall(b"PING\r\n")
        return client.recv(99).startswith(b"+PONG")
    return False


class Connection:
    def __init__(self, namespace, address):
        with inside(namespace):
            self._socket = socket.create_connection((address, _PORT), timeout=60)
        self._replies = self._socket.makefile("rb")

    def ask(self, *words):
        """The reply, which is no list. It waits for as long as TCP retransmits."""
        self._socket.sendall(f"{' '.join(map(str, words))}\r\n".encode())
        reply = self._replies.readline().decode().strip()
        return self._replies.readline().decode().strip() if re.fullmatch(r"\$\d+", reply) else reply[1:]

    def count(self):
        """Adds one to a counter in the server, and returns its value."""
        return int(self.ask("INCR", "visits"))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._replies.close()
        self._socket.close()
