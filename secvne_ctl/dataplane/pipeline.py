"""The tables, and the metadata that a frame carries through them. docs/pipeline.md draws both.

A frame that matches nothing in a table is dropped, so a switch without networks holds no rule at all.
"""

from enum import IntEnum

from secvne_ctl.model import Side


class Table(IntEnum):
    INGRESS = 0
    """Port and source MAC, or port and label. To SOURCE, to GATE, or straight out if only passing through."""
    SOURCE = 1
    """A host's IP and ARP source. To ADVERT or GATE."""
    ADVERT = 2
    """The address that an IPv6 neighbour advertisement claims. To GATE."""
    GATE = 3
    """The network. Leaves a frame valid for the serving side at most. To FORWARD."""
    FORWARD = 4
    """Drops what is valid for no side. Then the destination MAC: out to a local host, to SEND, or to FLOOD."""
    SEND = 5
    """The virtual link. Through its meter and its group."""
    FLOOD = 10
    """As SEND, but one table from here on for each link of the spanning tree, since a flow has only one meter."""


FLOOD_TABLES = range(Table.FLOOD, 250)

LABELS = range(1, 4095)
LINK_IDS = range(1, 0xFF00)
NETWORK_IDS = range(1, 2**32)

VLAN_PRESENT = 0x1000

_NETWORK_SHIFT = 32
_NETWORK_MASK = 0xFFFFFFFF << _NETWORK_SHIFT
_SIDE_BITS = {Side.WORKING: 1 << 16, Side.BACKUP: 1 << 17}
_LINK_MASK = 0xFFFF


def metadata(
    network: int, link: int | None = None, on: tuple[Side, ...] = (), off: tuple[Side, ...] = ()
) -> tuple[int, int]:
    """A value and a mask, to match or to write. The side bits say for which sides the frame is valid."""
    value = network << _NETWORK_SHIFT | sum(_SIDE_BITS[side] for side in on) | (link or 0)
    mask = _NETWORK_MASK | sum(_SIDE_BITS[side] for side in on + off) | (0 if link is None else _LINK_MASK)
    return value, mask


def group_id(link: int, side: Side, variant: int) -> int:
    return link << 16 | (side is Side.BACKUP) << 15 | variant
