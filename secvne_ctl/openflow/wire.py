"""A switch's socket, shared between os-ken and our session."""

import fcntl
import socket
import struct
import termios
import threading
import time
from collections.abc import Callable
from typing import Any

from secvne_ctl.openflow.tls import TlsSocket

_HEADER = struct.Struct("!BBHI")


class Wire:
    """Stands in for the socket. The replies that a session claims never reach os-ken, which would parse each one
    whole and queue it: a port's failure would then wait behind a long list of rules."""

    def __init__(self, connection: socket.socket | TlsSocket) -> None:
        self.certified = connection.certified if isinstance(connection, TlsSocket) else None
        self.claim: Callable[[int, int, bytes], bool] = lambda *_: False
        """Is offered each message, after its type and xid."""
        self.received_at = 0.0
        """When the message that is being offered came in."""
        self._socket = connection
        self._sending = threading.Lock()
        self._unsorted = bytearray()
        self._unclaimed = bytearray()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._socket, name)

    @property
    def has_unread(self) -> bool:
        """Whether something has come in that os-ken's thread has yet to take."""
        try:
            return any(fcntl.ioctl(self._socket.fileno(), termios.FIONREAD, bytes(4)))
        except (OSError, ValueError):  # it has just been closed
            return False

    def recv(self, most: int) -> bytes:
        while not self._unclaimed:
            if not (data := self._socket.recv(2**16)):
                return b""
            self.received_at = time.monotonic()
            self._unsorted += data
            self._sort()
        data, self._unclaimed[:most] = bytes(self._unclaimed[:most]), b""
        return data

    def sendall(self, data: bytes) -> None:
        with self._sending:
            self._socket.sendall(data)

    def close(self) -> None:
        # Events in a stuck app's queue keep this alive, and must not keep the session and its rules alive too.
        self.claim = lambda *_: False
        self._socket.close()

    def _sort(self) -> None:
        while len(self._unsorted) >= _HEADER.size:
            _, kind, length, xid = _HEADER.unpack_from(self._unsorted)
            if length < _HEADER.size:
                raise ConnectionError("this is not OpenFlow")
            if length > len(self._unsorted):
                return
            message, self._unsorted[:length] = bytes(self._unsorted[:length]), b""
            if not self.claim(kind, xid, message):
                self._unclaimed += message
