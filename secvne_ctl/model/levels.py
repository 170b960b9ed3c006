"""Sets of numbers, as a policy can describe them."""

import math
from dataclasses import dataclass

from secvne_ctl.model.amounts import exactly


@dataclass(frozen=True, slots=True)
class Levels:
    """From `least` up to but not including `below`, without the `excluded`. If `exact`, just `least`."""

    least: float = 0
    exact: bool = False
    below: float = math.inf
    excluded: frozenset[float] = frozenset()

    def __contains__(self, level: float) -> bool:
        if self.exact:
            return level == self.least
        return self.least <= level < self.below and level not in self.excluded

    def __and__(self, other: "Levels") -> "Levels | None":
        """None if no number is in both."""
        for one, rest in ((self, other), (other, self)):
            if one.exact:
                return one if one.least in rest else None
        least, below = max(self.least, other.least), min(self.below, other.below)
        excluded = frozenset(level for level in self.excluded | other.excluded if least <= level < below)
        return Levels(least, False, below, excluded) if least < below else None

    def terms(self, of: str) -> list[str]:
        """In the policy language, for `of` such as `sec(a)`."""
        if self.exact:
            return [f"{of} = {exactly(self.least)}"]
        least = [f"{of} >= {exactly(self.least)}"] if self.least else []
        below = [f"!({of} >= {exactly(self.below)})"] if self.below < math.inf else []
        return [*least, *below, *(f"!({of} = {exactly(level)})" for level in sorted(self.excluded))]


ANY = Levels()
