"""How the inner loop is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar

from numba.extending import register_jitable

F = TypeVar("F", bound=Callable[..., Any])

# Without Numba's runtime, a function cannot allocate, but neither does it count references to each array of the state.
OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def called(function: F) -> F:
    """For a function that only compiled code calls."""
    return register_jitable(**OPTIONS)(function)


def inlined(function: F) -> F:
    """For one that is too short to be worth passing the state to."""
    return register_jitable(forceinline=True, **OPTIONS)(function)
