"""What the name and the address of a switch's port tell the controller.

Whoever makes a link's device gives it an address that names its tunnel class. The switch reports that address over its
own connection, so the claim needs no channel or credential of its own, and it ends with the device.
"""

import re
from hashlib import sha256

from secvne_ctl.model.embedding import Side
from secvne_ctl.model.substrate import TunnelClass

_CLASS_CODES = {TunnelClass.PLAIN: "00", TunnelClass.MAC: "01", TunnelClass.ENCRYPTED: "02"}


def link_port_address(device: str, tunnel_class: TunnelClass) -> str:
    """Its last half comes from the name, so that a link's ends differ, and no random address passes for a claim."""
    return f"0e:5e:{_CLASS_CODES[tunnel_class.built]}:{sha256(device.encode()).digest()[:3].hex(':')}"


def claimed_class(device: str, address: str) -> TunnelClass | None:
    return next((each for each in _CLASS_CODES if link_port_address(device, each) == address), None)


def host_port_name(uid: str, host: str, side: Side) -> str:
    """15 characters, which is all that Linux and OpenFlow allow."""
    return "vn" + sha256(f"{uid}.{host}".encode()).hexdigest()[:12] + side[0]


def is_host_port(name: str) -> bool:
    return re.fullmatch("vn[0-9a-f]{12}[wb]", name) is not None
