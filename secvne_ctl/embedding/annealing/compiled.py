"""Loads the inner loop when it is first needed: from Numba's cache in half a second, or else by compiling it."""

import threading
import time
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path

from secvne_ctl.embedding.annealing.state import State, empty_state
from secvne_ctl.embedding.outcomes import NotLoaded

Kernel = Callable[[State, int, int, float, float, float, float], None]
"""`moves.anneal`"""

loads_on_demand = True
"""A process whose calls are timed from outside sets this to False, and calls `load` when it is told to."""

_SOURCES = ("jit.py", "moves.py", "paths.py", "state.py", "usage.py")
_lock = threading.Lock()
_loaded: list[Kernel] = []


def await_loaded() -> float:
    """Returns the seconds that it took, which count towards no time limit."""
    if _loaded:
        return 0.0
    if not loads_on_demand:
        raise NotLoaded
    started = time.monotonic()
    load()
    return time.monotonic() - started


def kernel() -> Kernel:
    return _loaded[0]


def load() -> None:
    with _lock:
        if not _loaded:
            try:
                _loaded.append(_compile(cache=True))
            except Exception:  # no folder is writable, the disk is full, or the cache is damaged
                _loaded.append(_compile(cache=False))


def _compile(cache: bool) -> Kernel:
    import numba

    from secvne_ctl.embedding.annealing import jit, moves

    sources = sha256(b"".join(path.read_bytes() for path in map(Path(__file__).with_name, _SOURCES))).hexdigest()
    signature = tuple(map(numba.typeof, (empty_state(), 0, 0, 0.0, 0.0, 0.0, 0.0)))
    return numba.njit(signature, cache=cache, nogil=True, **jit.OPTIONS)(moves.entry_point(sources))
