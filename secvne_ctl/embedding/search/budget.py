"""When a search must stop."""

import math
import time
from dataclasses import dataclass


@dataclass
class Budget:
    """Turns are counted in steps, not seconds, so that of equal optima every machine finds the same one."""

    deadline: float
    steps: float = math.inf
    """One is about a search for a path among 25 switches."""
    used: float = 0

    @property
    def is_spent(self) -> bool:
        return self.used >= self.steps or self.is_late

    @property
    def is_late(self) -> bool:
        return time.monotonic() > self.deadline
