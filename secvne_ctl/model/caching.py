"""`functools.cached_property` without its lock.

Before Python 3.12, that lock is shared by all instances of a class. A thread that works through a large network would
make a failover of any other wait.
"""

import functools
from typing import Any, TypeVar

T = TypeVar("T")


class cached_property(functools.cached_property[T]):
    def __get__(self, instance: Any, owner: type | None = None) -> T:  # type: ignore[override]
        return self if instance is None else vars(instance).setdefault(self.attrname, self.func(instance))  # type: ignore[return-value]


def with_cached(copy: T, original: T, *names: str) -> T:
    """Give a changed copy those of the original's cached properties that still hold."""
    known = vars(original)
    vars(copy).update({name: known[name] for name in names if name in known})
    return copy
