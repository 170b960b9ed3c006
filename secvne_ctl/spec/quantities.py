"""Numbers, with and without units. Each reader raises ValueError with what to write instead."""

import re
from numbers import Real

from secvne_ctl.model.amounts import DECIMALS, figure
from secvne_ctl.spec.errors import quoted

_DIGITS = r"[0-9]+(?:_[0-9]+)*"
_NUMBER = rf"[+-]?(?:{_DIGITS}(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_PLAIN = re.compile(_NUMBER)
_RATE = re.compile(rf"({_NUMBER}) *([kmgt]?)(b|bits?|)(/s|/sec|ps|)", re.IGNORECASE | re.ASCII)
_SPAN = re.compile(r"([0-9]+(?:\.[0-9]*)?|\.[0-9]+) *([A-Za-z]+) *")
_DELAY = re.compile(rf"({_NUMBER})\s*(\w+)")

_MILLISECONDS = {"us": 1e-3, "\N{MICRO SIGN}s": 1e-3, "\N{GREEK SMALL LETTER MU}s": 1e-3, "ms": 1.0, "s": 1e3}
_MBITS = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_SECONDS = {
    name: seconds
    for names, seconds in {
        "ms": 0.001,
        "s sec secs second seconds": 1,
        "m min mins minute minutes": 60,
        "h hr hrs hour hours": 3600,
        "d day days": 86400,
        "w week weeks": 604800,
    }.items()
    for name in names.split()
}


def is_number(value: object) -> bool:
    return _plain(value) is not None


def read_number(value: object) -> float:
    if (number := _plain(value)) is None:
        raise _no("a number", value)
    return number


def read_amount(value: object) -> float:
    return _rounded(read_number(value))


def read_bandwidth(value: object) -> float:
    """In Mbit/s."""
    if (number := _plain(value)) is not None:
        return _rounded(number)
    if not (rate := _RATE.fullmatch(_text(value))) or not (rate[2] or rate[3]) or (rate[4] and not rate[3]):
        raise _no("Mbit/s, or a rate such as 100M or 1 Gbit/s", value)
    if rate[3] == "B":
        raise ValueError(f"{quoted(value)} could be bytes or bits; write {rate[1]} {rate[2].upper()}bit/s for bits")
    return _rounded(float(f"{float(rate[1]) * _MBITS[rate[2].lower()]:.15g}"))


def read_seconds(value: object) -> float:
    if (number := _plain(value)) is not None:
        return number
    spans = list(_SPAN.finditer(text := _text(value)[:100]))
    if not spans or "".join(span[0] for span in spans) != text or any(s[2].lower() not in _SECONDS for s in spans):
        raise _no("seconds, or a time such as 90s, 2h or 1h30m", value)
    if any(span[2] == "M" for span in spans):
        raise ValueError(f"{quoted(value)} could be minutes or months; write min, or d for days")
    return sum(float(span[1]) * _SECONDS[span[2].lower()] for span in spans)


def read_delay(value: object) -> float:
    """In ms."""
    if (number := _plain(value)) is not None:
        return _rounded(number)
    if not (span := _DELAY.fullmatch(_text(value))) or span[2].lower() not in _MILLISECONDS:
        raise _no("milliseconds, or a time such as 18ms or 500us", value)
    return _rounded(float(f"{float(span[1]) * _MILLISECONDS[span[2].lower()]:.15g}"))


def _plain(value: object) -> float | None:
    # The text of a Real goes through the same pattern, which leaves out True, NaN and the infinities.
    return float(text) if _PLAIN.fullmatch(text := _text(value)) else None


def _text(value: object) -> str:
    return str(value).strip().replace("\N{MINUS SIGN}", "-") if isinstance(value, str | Real) else ""


def _rounded(amount: float) -> float:
    if 0 < amount < 10**-DECIMALS:
        raise ValueError(f"must be 0, or at least {figure(10**-DECIMALS)}")
    return round(amount, DECIMALS) + 0.0 if amount >= 0 else amount


def _no(expected: str, value: object) -> ValueError:
    comma = re.match(r"[0-9]+,[0-9]", _text(value))
    hint = " (write a point for decimals, and nothing between thousands)" if comma else ""
    return ValueError(f"expected {expected}, not {quoted(value)}{hint}")
