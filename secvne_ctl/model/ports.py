"""What the name and the address of a switch's port tell the controller.

Whoever makes a link's device gives it an address that names its tunnel class. The switch reports that address over its
own connection, so the claim needs no channel or credential of its own, and it ends with the device. A node says in
the same way that it can start a host's workload.
"""

import re
from hashlib import sha256

from secvne_ctl.model.embedding import Side
from secvne_ctl.model.substrate import TunnelClass

_CLASS_CODES = {TunnelClass.PLAIN: "00", TunnelClass.MAC: "01", TunnelClass.ENCRYPTED: "02"}
_SPARE_CODE = "ff"


def link_port_address(device: str, tunnel_class: TunnelClass) -> str:
    return _claim(device, _CLASS_CODES[tunnel_class.built])


def spare_port_address(device: str) -> str:
    """Of the device that holds a host's port while its workload is stopped, and ready to be started."""
    return _claim(device, _SPARE_CODE)


def claimed_class(device: str, address: str) -> TunnelClass | None:
    return next((each for each in _CLASS_CODES if link_port_address(device, each) == address), None)


def host_port_name(uid: str, host: str, side: Side) -> str:
    """15 characters, which is all that Linux and OpenFlow allow."""
    return "vn" + sha256(f"{uid}.{host}".encode()).hexdigest()[:12] + side[0]


def is_host_port(name: str) -> bool:
    return re.fullmatch("vn[0-9a-f]{12}[wb]", name) is not None


def _claim(device: str, code: str) -> str:
    """Its last half comes from the name, so that a link's ends differ, and no random address passes for a claim."""
    return f"0e:5e:{code}:{sha256(device.encode()).digest()[:3].hex(':')}"
