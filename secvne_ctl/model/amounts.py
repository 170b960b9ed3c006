"""The precision of CPU, bandwidth and delay figures."""

DECIMALS = 6
"""Amounts count to the millionth. For bandwidth, that is one bit a second."""

_UNITS: int = 10**DECIMALS

TOLERANCE = 1e-5
"""What rounding may add to a link when a solver divides flow into shares such as thirds."""


def to_units(amount: float) -> int:
    """An amount in whole millionths, which add and subtract without error."""
    return round(amount * _UNITS)


def from_units(units: int) -> float:
    return units / _UNITS


def figure(amount: float) -> str:
    """An amount as a person writes it: `20`, `0.5`, never `2e+01`."""
    return f"{amount:.{DECIMALS}f}".rstrip("0").rstrip(".")


def exactly(number: float) -> str:
    """As `figure`, but with every digit: levels are not rounded."""
    return repr(float(number)).removesuffix(".0")
