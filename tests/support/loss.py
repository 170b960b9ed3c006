"""Links of the emulation that drop some of their frames, for a `with` block."""

import contextlib
from functools import partial

from tests.support.namespaces import inside
from tests.support.processes import run


def at_the_sender(here, there, percent):
    """What one switch sends to another is dropped at its port, before the port counts it."""
    return dropping(None, "egress", f"{here}-{there}", share(percent))


def at_the_receiver(lab, here, there, percent):
    """A tunnel's packets are dropped as they reach the far gateway."""
    return dropping(lab.fastd(f"{there}-{here}"), "ingress", here, share(percent))


@contextlib.contextmanager
def without_bfd(a, b):
    """A false alarm: BFD gives up on a link that carries all other frames."""
    with contextlib.ExitStack() as drops:
        for device in (f"{a}-{b}", f"{b}-{a}"):
            drops.enter_context(dropping(None, "egress", device, "ether daddr 00:23:20:00:00:01"))
        yield


def share(percent):
    return f"numgen random mod 100 < {percent}" if percent < 100 else ""


@contextlib.contextmanager
def dropping(namespace, hook, device, selector):
    """Drops what an nftables expression selects, at a device's `ingress` or `egress`."""
    entered = partial(inside, namespace) if namespace else contextlib.nullcontext
    table = f"netdev {hook}-{device}"
    chain = f'type filter hook {hook} device "{device}" priority 0; {selector} drop;'
    with entered():
        run("nft", "-f", "-", input=f"table {table} {{ chain c {{ {chain} }}; }}\n")
    try:
        yield
    finally:
        with entered():
            run("nft", f"delete table {table}")
