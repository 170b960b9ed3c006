"""Mutual TLS on a switch's connection."""

import contextlib
import re
import socket
import ssl
import threading
from typing import Any

_HANDSHAKE_SECONDS = 10
_CHUNK = 2**16


class TlsSocket:
    """One thread receives while others send, which an SSLSocket does not allow. Raises OSError for a stranger."""

    def __init__(self, connection: socket.socket, context: ssl.SSLContext) -> None:
        self._socket = connection
        self._incoming, self._outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        self._tls = context.wrap_bio(self._incoming, self._outgoing, server_side=True)
        self._state = threading.Lock()
        connection.settimeout(_HANDSHAKE_SECONDS)
        while not self._shake_hands():
            if not self._take_in():
                raise ConnectionError("it hung up during the TLS handshake")

    def __getattr__(self, name: str) -> Any:
        return getattr(self._socket, name)

    @property
    def certified(self) -> set[str]:
        """The names in the peer's certificate. `ovs-pki` appends an id to the common name."""
        certificate: Any = self._tls.getpeercert()
        common = (value for part in certificate["subject"] for key, value in part if key == "commonName")
        others = (value for kind, value in certificate.get("subjectAltName", ()) if kind == "DNS")
        return {*(re.sub(r" id:[-0-9a-f]{36}$", "", name) for name in common), *others}

    def recv(self, most: int) -> bytes:
        while True:
            try:
                with self._state:
                    return self._tls.read(most)
            except ssl.SSLWantReadError:
                if not self._take_in():
                    return b""
            except ssl.SSLError:
                return b""

    def sendall(self, data: bytes) -> None:
        """One caller at a time."""
        with self._state:
            if data:
                self._tls.write(data)
            records = self._outgoing.read()
        self._socket.sendall(records)

    def _shake_hands(self) -> bool:
        try:
            self._tls.do_handshake()
        except ssl.SSLWantReadError:
            return False
        finally:
            with contextlib.suppress(OSError):
                self.sendall(b"")
        return True

    def _take_in(self) -> bool:
        data = self._socket.recv(_CHUNK)
        with self._state:
            self._incoming.write(data)
        return bool(data)
