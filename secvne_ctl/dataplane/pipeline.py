"""The tables, and the metadata that a frame carries through them. docs/pipeline.md draws both.

A frame that matches nothing in a table is dropped, so a switch without networks holds only the rules for probes.
"""

from enum import IntEnum

from secvne_ctl.model import Side


class Table(IntEnum):
    INGRESS = 0
    """Port and source MAC, or port and label. To SOURCE, to GATE, or straight out if only passing through."""
    SOURCE = 1
    """A host's IP and ARP source. To TARGET or GATE."""
    TARGET = 2
    """The address that an IPv6 neighbour advertisement claims; for an ACL, the destination host. To FILTER or GATE."""
    FILTER = 3
    """The network's ACL, if it has one. To GATE."""
    GATE = 4
    """The network. Leaves a frame valid for the serving side at most. To FORWARD."""
    FORWARD = 5
    """Drops what is valid for no side, and counts what was refused. Then the MAC: to a local host, SEND or FLOOD."""
    SEND = 6
    """The virtual link. Through its meter and its group."""
    FIRST_PATH = 7
    """A link with a detour. Through the group of the path that it takes, unless a latch stands above that flow."""
    SECOND_PATH = 8
    """Through the group of its other path, if a latch did."""
    DIVERT = 9
    """The link, and the path that could not carry the frame. Out by the other."""
    FLOOD = 10
    """As SEND, but one table from here on for each link of the spanning tree, since a flow has only one meter."""
    PATH = 250
    """One path of a split link. Through its meter, and out."""
    DROPPED = 251
    """Counts a dropped frame for the ACL's rule that denied it, or else for the host that forged it."""


class Drop(IntEnum):
    """Why a frame is dropped."""

    NONE = 0
    FORGED_MAC = 1
    FORGED_IP = 2
    FORGED_ARP = 3
    FORGED_ADVERTISEMENT = 4
    MALFORMED = 5
    ACL = 6
    UNKNOWN_DESTINATION = 7

    @property
    def label(self) -> str:
        return self.name.lower()


FORGED = Drop.FORGED_MAC, Drop.FORGED_IP, Drop.FORGED_ARP, Drop.FORGED_ADVERTISEMENT


FLOOD_TABLES = range(Table.FLOOD, Table.PATH)

LABELS = range(1, 4095)
LINK_IDS = range(1, 0xEF00)
NETWORK_IDS = range(1, 2**32)

VLAN_PRESENT = 0x1000
RESERVED = 4
"""Set in a label's priority bits if its virtual link has bandwidth reserved. The two bits below it mark detours."""

UNFRAGMENTED, FIRST_FRAGMENT, LATER_FRAGMENT = 0, 1, 3
"""The values of Open vSwitch's field `ip_frag`."""

HASH_SLOTS = 256
"""The most values among which a select group of Open vSwitch shares out connections in its datapath."""

SWITCHOVER_COUNTS = 2**15
"""A switch knows a link's count of switchovers only modulo this."""
# The variants of a link's groups. Those below are for frames that leave by the port they came from.
DETOUR_VARIANT, TRANSIT_VARIANT, LIVE_VARIANT = 0x7FFC, 0x7FFD, 0x7FFF

# Other apps that share a switch keep off this mark in a cookie, and off these meters and their groups.
_MARK, _MARK_SHIFT = 0x5EC, 52
_FIRST_METER = 0x1000
_PATH_METERS = range(0x5E000000, 0x60000000)
COOKIE_MARK_MASK = 0xFFF << _MARK_SHIFT
COOKIE_NETWORK_MASK = COOKIE_MARK_MASK | 0xFFFFFFFF

_NETWORK_SHIFT = 32
_NETWORK_MASK = 0xFFFFFFFF << _NETWORK_SHIFT
_SIDE_BITS = {Side.WORKING: 1 << 16, Side.BACKUP: 1 << 17}
_TARGET_SHIFT = 18
_TARGET_MASK = 0x7FF << _TARGET_SHIFT  # enough for two hosts in each of an ACL's 1,000 rules
_DROP_SHIFT = 29
_DROP_MASK = 0x7 << _DROP_SHIFT
_LINK_MASK = 0xFFFF


def metadata(
    network: int,
    link: int | None = None,
    on: tuple[Side, ...] = (),
    off: tuple[Side, ...] = (),
    target: int = 0,
    drop: Drop | None = None,
) -> tuple[int, int]:
    """A value and a mask, to match or to write. The side bits say for which sides the frame is valid.

    A frame that the ACL has denied has the index of the rule in place of a `link`.
    """
    value = network << _NETWORK_SHIFT | target << _TARGET_SHIFT | (link or 0)
    mask = _NETWORK_MASK | (_TARGET_MASK if target else 0) | (0 if link is None else _LINK_MASK)
    if drop is not None:
        value, mask = value | drop << _DROP_SHIFT, mask | _DROP_MASK
    for side in on:
        value |= _SIDE_BITS[side]
    for side in on + off:
        mask |= _SIDE_BITS[side]
    return value, mask


def cookie(network: int, detail: int = 0) -> int:
    """The `detail` of a gate is its count of failovers. That of any other flow is the page that it is read back in."""
    return _MARK << _MARK_SHIFT | detail % 2**20 << 32 | network


def latch_cookie(network: int, link: int, switchovers: int) -> int:
    """It changes with each switchover, which makes the switch delete the latch, and any other flow that has it.

    So it is above every page's.
    """
    return cookie(network, (1 + switchovers % 15) << 16 | link)


def first_path_priority(switchovers: int) -> int:
    """The latch has the next higher one. So an old latch hides nothing, and either tells the count."""
    return 2 * (switchovers % SWITCHOVER_COUNTS)


def detail_in(cookie: int) -> int:
    return (cookie >> 32) % 2**20


def network_in(cookie: int) -> int | None:
    """None for a cookie that is not ours."""
    return cookie % 2**32 if cookie >> _MARK_SHIFT == _MARK else None


def meter_id(link: int) -> int:
    return _FIRST_METER + link


def path_meter_id(link: int, side: Side, path: int) -> int:
    return _PATH_METERS.start | (side is Side.BACKUP) << 24 | path << 16 | meter_id(link)


def group_id(link: int, side: Side, variant: int) -> int:
    return meter_id(link) << 16 | (side is Side.BACKUP) << 15 | variant


def link_of_meter(meter: int) -> int:
    return (meter % 2**16 if meter in _PATH_METERS else meter) - _FIRST_METER


def link_of_group(group: int) -> int:
    return link_of_meter(group >> 16)
