"""Drops at a host's port the IPv6 fragments that the kernel's datapath would misjudge.

Where an extension header follows the fragment header, the kernel reads a fragment differently from the daemon whose
verdicts it caches. A host could so get a datagram past an ACL, and no flow can tell such frames from others.
"""

from collections.abc import Iterator
from functools import cache

from secvne_ctl.machine import hooks
from secvne_ctl.machine.system import batch, kernel_accepts

_IPV6, _FRAGMENT = 0x86DD, 44
_EXTENSIONS = (0, 43, 60)
"""Hop-by-hop options, routing, and destination options."""
_MOST_EXTENSIONS = 4
"""Before the fragment header. RFC 8200 has use for three."""
_GO_ON, _DROP = 2**32 - 1, 2

# Classic BPF
_LOAD_HALF, _LOAD_BYTE, _LOAD_BYTE_AT_X, _SET_X, _STORE, _RECALL = 0x28, 0x30, 0x50, 0x01, 0x02, 0x60
_ADD, _ADD_X, _SHIFT_LEFT, _MOVE_TO_X, _IF_EQUAL, _RETURN = 0x04, 0x0C, 0x64, 0x07, 0x15, 0x06

_Step = tuple[int, int, int, int]
"""An operation, the steps to skip if its test holds and if it does not, and its operand."""


def add(port: str) -> None:
    """Does nothing if the kernel cannot filter. A port that carries traffic should have its hook already."""
    if is_possible():
        batch("tc", _commands(port, has_hook=port in hooks.places()))


@cache
def is_possible() -> bool:
    return kernel_accepts("tc", *_commands("lo", has_hook=False))


def _commands(port: str, has_hook: bool) -> Iterator[str]:
    if not has_hook:
        yield f"qdisc add dev {port} clsact"
    program = hooks.bytecode(list(_program()))
    yield f"filter replace dev {port} ingress prio 1 handle 1 protocol all {program} direct-action"


def _program() -> Iterator[_Step]:
    """It walks the headers with the type of the next in A, and its place in X. The kernel has taken off a VLAN tag."""
    yield _LOAD_HALF, 0, 0, 12
    yield from _returning_unless((_IPV6,), _GO_ON)
    yield _LOAD_BYTE, 0, 0, 14 + 6
    yield _SET_X, 0, 0, 14 + 40
    at_fragment = [(_LOAD_BYTE_AT_X, 0, 0, 0), *_returning_unless((*_EXTENSIONS, _FRAGMENT), _GO_ON), _returning(_DROP)]
    for _ in range(_MOST_EXTENSIONS + 1):
        yield _IF_EQUAL, 0, len(at_fragment), _FRAGMENT
        yield from at_fragment
        yield from _returning_unless(_EXTENSIONS, _GO_ON)
        # An extension header has the type of the next, and then its own length in 8 bytes, less one.
        yield from ((_LOAD_BYTE_AT_X, 0, 0, 0), (_STORE, 0, 0, 0), (_LOAD_BYTE_AT_X, 0, 0, 1), (_ADD, 0, 0, 1))
        yield from ((_SHIFT_LEFT, 0, 0, 3), (_ADD_X, 0, 0, 0), (_MOVE_TO_X, 0, 0, 0), (_RECALL, 0, 0, 0))
    yield _returning(_DROP)


def _returning_unless(values: tuple[int, ...], verdict: int) -> Iterator[_Step]:
    for index, value in enumerate(values):
        yield _IF_EQUAL, len(values) - index, 0, value
    yield _returning(verdict)


def _returning(verdict: int) -> _Step:
    return _RETURN, 0, 0, verdict
