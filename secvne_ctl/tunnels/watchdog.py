"""Runs a fastd, and hurries it while its tunnel is dark: `watchdog.py SOCKET DEVICE FASTD_COMMAND...`

fastd makes at most one session with a peer in 15 s, so a far end that restarts meanwhile is shut out. Only a new
process is free of that limit, so this ends a fastd whose session has fallen silent, and its caller starts it again.
Without a session, fastd repeats its handshake only every 20 s. SIGUSR2 makes it do so at once.

There is one for each tunnel, so it imports only the standard library, and is run by its path.
"""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from typing import Any

RESET_MESSAGE = "triggered reset of all connections"
"""What fastd logs at SIGUSR2."""

_POLL_SECONDS = 0.25
_HANDSHAKE_SECONDS = 1.0
_SILENCE_SECONDS = 1.5
"""BFD sends once a second even while it is down."""
_FIRST_FRAME_SECONDS = 3.0
"""Longer, since a session that has just been made is not the likely cause of a silence."""
_MAX_LOG_BYTES = 2**20


def peers(status_socket: str) -> list[dict[str, Any]]:
    """What a fastd says of its peers. Empty if it is not running."""
    try:
        with socket.socket(socket.AF_UNIX) as status:
            status.settimeout(1)
            status.connect(status_socket)
            with status.makefile() as answer:
                return list(json.load(answer)["peers"].values())
    except (OSError, ValueError):
        return []


def _watch(fastd: int, status_socket: str, device: str) -> None:
    received, since = None, time.monotonic()
    while os.getppid() == fastd:
        time.sleep(_POLL_SECONDS)
        _trim_log()
        # Until it answers, it may have no handler for the signal.
        if not (known := peers(status_socket)):
            continue
        connection = known[0]["connection"]
        before, received = received, connection and connection["statistics"]["rx"]["packets"]
        limit = _SILENCE_SECONDS if received else _FIRST_FRAME_SECONDS if connection else _HANDSHAKE_SECONDS
        if received != before:
            since = time.monotonic()
        elif time.monotonic() - since >= limit:
            # The far end's BFD may be set to send less often than we expect.
            if not (connection and _is_forwarding(device)) and os.getppid() == fastd:
                os.kill(fastd, signal.SIGTERM if connection else signal.SIGUSR2)
            since = time.monotonic()


def _is_forwarding(device: str) -> bool:
    command = ["ovs-vsctl", "--timeout=1", "get", "Interface", device, "bfd_status:forwarding"]
    return "true" in subprocess.run(command, capture_output=True, text=True, check=False).stdout


def _trim_log() -> None:
    """The log is in memory, and a neighbour that stays away adds to it each second."""
    log = sys.stderr.fileno()
    if os.fstat(log).st_size > _MAX_LOG_BYTES:
        os.ftruncate(log, 0)
        os.lseek(log, 0, os.SEEK_SET)


def main(status_socket: str, device: str, *command: str) -> None:
    # This process becomes fastd, so that whoever started it sees when fastd ends.
    fastd = os.getpid()
    if os.fork():
        os.execvp(command[0], command)
    _watch(fastd, status_socket, device)


if __name__ == "__main__":
    main(*sys.argv[1:])
