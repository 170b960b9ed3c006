"""Reads figures as a substrate's fields are read, and ranges of them such as `50-100`."""

import contextlib
import random
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any

from pydantic import PlainValidator, TypeAdapter, ValidationError

from secvne_ctl.model.amounts import DECIMALS, exactly
from secvne_ctl.spec.errors import quoted
from secvne_ctl.spec.fields import Amount, Bandwidth, Delay, Level, complaint

# A minus sign at the start or in an exponent parts nothing.
_ENDS = re.compile(r"(.*?[^\seE])\s*[-\N{EN DASH}]\s*([0-9.][0-9._]*)(.*)")


@dataclass(frozen=True)
class Range:
    low: float
    high: float

    def __str__(self) -> str:
        return f"{exactly(self.low)} to {exactly(self.high)}"

    def draw(self, dice: random.Random) -> float:
        """Draw uniformly, with both ends included. Between whole numbers it gives a whole number."""
        if self.low % 1 == self.high % 1 == 0:
            return dice.randint(int(self.low), int(self.high))
        return min(max(round(dice.uniform(self.low, self.high), DECIMALS), self.low), self.high)


@cache
def reader(kind: Any) -> Callable[[Any], float]:
    """A function that reads a value as a substrate's field of that kind is read, or raises ValueError."""
    adapter = TypeAdapter[float](kind)

    def read(value: Any) -> float:
        try:
            return adapter.validate_python(value)
        except ValidationError as error:
            raise ValueError(complaint(error.errors()[0])) from None

    return read


def read_range(text: str, read: Callable[[str], float]) -> float | Range:
    """One figure, or two with a dash between. Raises ValueError."""
    if not (ends := _ENDS.fullmatch(text.strip())):
        return read(text)
    first, second, unit = ends.groups()
    # 1-10G starts at 1G, but 500-1G at 500.
    with contextlib.suppress(ValueError):
        if float(first) <= float(second) and not re.match("[eE]", unit):
            first += unit
    if (low := read(first)) > (high := read(second + unit)):
        raise ValueError(f"expected the lower figure first, not {quoted(text)}")
    return Range(low, high)


def _or_range(kind: Any) -> Any:
    return Annotated[Any, PlainValidator(lambda text: read_range(text, reader(kind)))]


Amounts, Bandwidths, Delays, Levels = map(_or_range, (Amount, Bandwidth, Delay, Level))
