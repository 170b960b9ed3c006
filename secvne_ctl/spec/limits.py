"""How large input may be. Each limit is checked before the work that it would make too long."""

import re
from dataclasses import dataclass
from itertools import islice

from secvne_ctl.spec.errors import SpecError

MAX_DEPTH = 32
MAX_ALIASED_VALUES = 500_000
MAX_POLICY_DEPTH = 100
MAX_ALTERNATIVES = 4096
"""Of choices that depend on each other. Independent ones add up instead of multiplying."""
MAX_EXPANSION = 250_000
"""Demands in all such alternatives together."""


@dataclass(frozen=True)
class Limits:
    kind: str
    size: int
    """In bytes."""
    values: int
    nodes: int
    links: int
    hosts: int
    terms: int

    def check_size(self, size: int, source: str) -> None:
        if size > self.size:
            raise SpecError.at(source, None, f"a {self.kind} may have at most {self.size // 2**20} MiB")

    def check_text(self, text: str, source: str) -> None:
        """Counts marks instead of parsing, which would take seconds."""
        self.check("values", text.count(",") + text.count("\n"), source)
        lower = text.lower()
        for what, key in (("nodes", "cpu"), ("links", "between"), ("hosts", "ip")):
            if (most := getattr(self, what)) and lower.count(key) > most:
                keys = re.finditer(rf"""{key}(?<![\w.-]{key})["']? *:""", lower)
                self.check(what, sum(1 for _ in islice(keys, most + 1)), source)

    def check(self, what: str, count: int, source: str) -> None:
        if count > (most := getattr(self, what)):
            raise SpecError.at(source, None, f"a {self.kind} may have at most {most:,} {what}")


REQUEST = Limits("request", 4 * 2**20, values=300_000, nodes=2_500, links=20_000, hosts=20_000, terms=20_000)
SUBSTRATE = Limits("substrate", 32 * 2**20, values=3_000_000, nodes=100_000, links=300_000, hosts=0, terms=900_000)
