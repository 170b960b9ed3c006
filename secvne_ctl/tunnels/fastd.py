"""Keys, configuration and state of fastd, which does all the cryptography."""

import contextlib
import os
import re
import shutil
import subprocess
import sys
from dataclasses import dataclass, field
from pathlib import Path

from secvne_ctl.model import TunnelClass
from secvne_ctl.tunnels import watchdog

# One method for each class, so that a peer cannot negotiate a weaker one.
METHODS = {TunnelClass.PLAIN: "null", TunnelClass.MAC: "null+aes128-gmac", TunnelClass.ENCRYPTED: "aes128-gcm"}
UDP_PORT = 10000


class KeyGenerationError(Exception):
    pass


def prioritise(pid: int) -> None:
    """A tunnel that waits a tenth of a second for a processor cannot be told from one that is cut."""
    try:
        os.sched_setscheduler(pid, os.SCHED_RR, os.sched_param(1))
    except PermissionError:  # as in many containers
        with contextlib.suppress(PermissionError):
            os.setpriority(os.PRIO_PROCESS, pid, -20)


@dataclass(frozen=True)
class KeyPair:
    secret: str = field(repr=False)
    public: str

    @classmethod
    def generate(cls) -> "KeyPair":
        done = subprocess.run(["fastd", "--generate-key"], capture_output=True, text=True, check=False)
        keys = re.search(r"Secret: ([0-9a-f]{64})\s+Public: ([0-9a-f]{64})", done.stdout)
        if not keys:
            raise KeyGenerationError(f"fastd --generate-key gave no key: {done.stderr.strip()}")
        return cls(*keys.groups())

    @classmethod
    def of(cls, secret: str) -> "KeyPair":
        command = ["fastd", "--config", "-", "--show-key", "--machine-readable"]
        done = subprocess.run(command, input=f'secret "{secret}";', capture_output=True, text=True, check=False)
        if done.returncode:
            raise KeyGenerationError("fastd does not accept the secret key")
        return cls(secret, done.stdout.strip())


@dataclass(frozen=True)
class TunnelEnd:
    """One of a link's two fastd processes. Frames go in and out through its TAP device."""

    tunnel_class: TunnelClass
    device: str
    mtu: int
    keys: KeyPair
    local: str
    """An address or `any`, and a port."""
    peer_key: str
    remote: str | None
    """None at an end that only listens. Start that one first: fastd repeats a missed handshake only after 20 s."""
    directory: Path

    def configure(self) -> list[str]:
        """Write the configuration for its owner's eyes alone, and return the command, which holds no key."""
        remote = f"remote {self.remote};" if self.remote else ""
        path = self.directory / f"{self.device}.conf"
        with open(path, "w", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(
                # In plain TAP mode fastd learns MACs, and drops frames for one that it has seen on its own side.
                # Tenants may share MACs, and a frame may cross a link twice, so it must be a mere wire.
                f"mode multitap;\nmtu {self.mtu};\n"
                f'method "{METHODS[self.tunnel_class]}";\n'
                f"bind {self.local};\n"
                f'secret "{self.keys.secret}";\n'
                f'peer "peer" {{ key "{self.peer_key}"; interface "{self.device}"; {remote} }}\n'
            )
        pid_file = self.directory / f"{self.device}.pid"
        return [
            "fastd",
            "--config",
            str(path),
            "--status-socket",
            _status_socket(self.directory, self.device),
            "--pid-file",
            str(pid_file),
        ]

    def with_watchdog(self) -> list[str]:
        """As `configure`, for a tunnel whose far end may restart."""
        # A copy, since each restart runs it again, and an upgrade may have changed ours by then.
        script = shutil.copyfile(watchdog.__file__, self.directory / f"{self.device}.py")
        watching = [sys.executable, "-I", "-S", str(script), _status_socket(self.directory, self.device)]
        return [*watching, self.device, *self.configure()]

    def is_running(self) -> bool:
        """fastd answers only once it has bound its port and made its device."""
        return bool(peers(self.directory, self.device))

    def is_established(self) -> bool:
        return any(peer["connection"] for peer in peers(self.directory, self.device))


def peers(directory: Path, device: str) -> list[dict[str, object]]:
    """What the fastd of a device says of its peers. Empty if it is not running."""
    return watchdog.peers(_status_socket(directory, device))


def _status_socket(directory: Path, device: str) -> str:
    return str(directory / f"{device}.sock")
