"""A switch's tunnel key. It is made on its machine, and only its public half is ever shown."""

import os
import re
from pathlib import Path
from urllib.parse import quote

from secvne_ctl.machine.system import MachineError
from secvne_ctl.tunnels.fastd import KeyPair


def key_of(switch: str, directory: Path) -> KeyPair:
    """The first call makes it."""
    path = directory / f"{quote(switch, safe='')}.key"
    if not path.exists():
        directory.mkdir(mode=0o700, parents=True, exist_ok=True)
        secret = KeyPair.generate().secret
        with open(path, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(f"{secret}\n")
            file.flush()
            os.fsync(file.fileno())
    if not re.fullmatch("[0-9a-f]{64}", secret := path.read_text(errors="replace").strip()):
        raise MachineError(f"{path} holds no key; restore it, or delete it and put the new key in the substrate file")
    return KeyPair.of(secret)
