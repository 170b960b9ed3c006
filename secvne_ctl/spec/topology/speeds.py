"""The speed that a link's label names, such as `1-2.5 Gb/s`, `2x10GE` or `OC-192c`."""

import re
from dataclasses import dataclass
from enum import StrEnum

from secvne_ctl.model.amounts import DECIMALS

_MAX_LABEL = 200
_MBITS = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
# Line rates in Mbit/s. From E3 and T3 up they are the whole figures that carriers sell them by.
_PDH = {"DS0": 0.064, "T1": 1.544, "DS1": 1.544, "T2": 6.312, "DS2": 6.312, "T3": 45, "DS3": 45}
_PDH |= {"E1": 2.048, "E2": 8.448, "E3": 34, "E4": 140}
_OC_1 = 51.84

_FIGURE = r"[0-9]+(?:[.,][0-9]+)?"
_OR = r"\s*(?:[-/~\N{EN DASH}]|to|or|and)\s*"
_TIMES = r"\s*[x*\N{MULTIPLICATION SIGN}]\s*"
_BITS = r"(?:b(?:its?)?(?:/s(?:ec)?|ps|s)?|pbs)"
_TERM = re.compile(
    rf"""
    (?<![\w.])(?<![0-9],)
    (?:(?P<times>[0-9]+|N){_TIMES})?
    (?:
        (?:OC|STS)[-\s]?(?P<oc>1|3|9|12|18|24|36|48|96|192|768)c?
      | STM[-\s]?(?P<stm>1|4|16|64|256)c?
      | (?P<pdh>DS-?[0-3]|(?-i:T-?[1-3]|E-?[1-4]))
      | (?P<fast>(?-i:FE)|Fast[-\s]?E(?:thernet)?)
      | (?P<gigabit>(?-i:GE)|GbE|Gig[-\s]?E|Gigabit(?:[-\s]?Ethernet)?)
      | (?P<base>10+)\s?Base(?:-?[A-Z][A-Z0-9]*)?
      | (?P<grouped>[0-9]{{1,3}}(?:[,\s][0-9]{{3}})+)\s*[kmgt]?{_BITS}?
      | (?P<figures>{_FIGURE}(?:{_OR}{_FIGURE})*)[-\s]*
        (?P<unit>
            (?:kilo|mega|giga|tera){_BITS}(?:[-\s]?Ethernet)? | [kmgt]?{_BITS}(?<![0-9\s]b) | (?-i:[kKMG]) | (?<=[0-9])g
          | G(?:b|ig)?E | Gig | GBase(?:-?[A-Z][A-Z0-9]*)?
        )
    )
    (?:{_TIMES}(?P<times_after>[0-9]+)(?![.,][0-9]))?
    (?!\w)
    """,
    re.IGNORECASE | re.VERBOSE | re.ASCII,
)
_BOUND = re.compile(
    r"[<>≤≥]|\b(?:up to|than|at least|at most|below|above|under|over|more|less|N ?[x*\N{MULTIPLICATION SIGN}])",
    re.IGNORECASE,
)


class Reading(StrEnum):
    EXACT = "the speed"
    LOWEST = "the lowest speed"
    BOUND = "the bound"


@dataclass(frozen=True)
class Speed:
    bw: float
    """In Mbit/s."""
    reading: Reading


def speed_in(label: str) -> Speed | None:
    """Find the speed in a label. Terms with `+` between them add up; of a range or a choice, the lowest is safe."""
    # Of the labels that are one rate and no more, a small m is mega. Among other words, it is metres.
    label = label.upper() if re.fullmatch(rf"{_FIGURE} *m", label) else label[:_MAX_LABEL]
    total, reading = 0.0, Reading.BOUND if _BOUND.search(label) else Reading.EXACT
    for part in label.split("+"):
        terms = list(_TERM.finditer(part))
        # 1,000 is one or a thousand, by country.
        if any(term["grouped"] for term in terms):
            return None
        # In "45 Mbps DS-3", the class only says the same again.
        terms = [term for term in terms if term["figures"]] or terms
        if rates := {rate * _times(term) for term in terms for rate in _rates(term)}:
            total += min(rates)
            reading = Reading.LOWEST if len(rates) > 1 else reading
    return Speed(round(total, DECIMALS), reading) if total else None


def _times(term: re.Match[str]) -> int:
    """How many such lines there are. `N x` is at least one."""
    return int(times) if (times := term["times"] or term["times_after"] or "").isdigit() else 1


def _rates(term: re.Match[str]) -> list[float]:
    if term["figures"]:
        unit = _MBITS.get(term["unit"][0].lower(), _MBITS[""])
        figures = [float(figure.replace(",", ".")) for figure in re.findall(_FIGURE, term["figures"])]
        # In "622-2.5 Gbps" the first figure has the next smaller unit. A choice such as "45/34 Mbps" has no order.
        is_range = "/" not in term["figures"]
        return [each * unit / (1000 if is_range and each > 10 * figures[-1] else 1) for each in figures]
    if term["oc"] or term["stm"]:
        return [int(_OC_1 * (int(term["oc"] or 0) or 3 * int(term["stm"])))]
    if term["pdh"]:
        return [_PDH[term["pdh"].upper().replace("-", "")]]
    return [float(term["base"]) if term["base"] else 100 if term["fast"] else 1000]
