"""The controller's listening sockets: their default addresses, TLS, and errors that fit in one line."""

import errno
import os
import socket
import ssl
from ipaddress import ip_address
from pathlib import Path

LOOPBACK = "127.0.0.1"
OPENFLOW_PORT = 6653
REST_PORT = 8080
DEFAULT_URL = f"http://{LOOPBACK}:{REST_PORT}"


class StartupError(Exception):
    """The controller cannot start. The message is all that the operator needs."""


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def tls_context(certificate: str, key: str, authority: str | None = None) -> ssl.SSLContext:
    """For a server. With an `authority`, a client needs a certificate from it."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    files = f"{certificate} and {key}"
    try:
        for file in filter(None, (certificate, key, authority)):
            Path(file).open("rb").close()
        context.load_cert_chain(certificate, key, password="")
        if files := authority or "":
            context.load_verify_locations(authority)
            context.verify_mode = ssl.CERT_REQUIRED
    except ssl.SSLError as error:
        cause = (error.reason or "not PEM, or under a password").lower().replace("_", " ")
        raise StartupError(f"cannot use {files}: {cause}") from None
    except OSError as error:
        raise StartupError(f"cannot read {error.filename}: {error.strerror}") from None
    return context


def listen(host: str, port: int, flag: str) -> socket.socket:
    try:
        server = socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OverflowError:
        raise StartupError(f"{flag} must be from 0 to 65535, not {port}") from None
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise StartupError(f"port {port} is in use on {host}; stop what has it, or give another {flag}") from None
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such address"
        raise StartupError(f"cannot listen on {host}:{port}: {cause}") from None
    # Connections inherit this. Without it, a reply written in two parts waits 40 ms for an acknowledgement.
    server.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return server
