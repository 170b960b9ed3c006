"""A caller and its quota, as values."""

import operator
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from secvne_ctl.model.amounts import figure, from_units, to_units


class Use(NamedTuple):
    """What a quota bounds, in millionths, which add and subtract without error."""

    cpu: int = 0
    bw: int = 0
    networks: int = 0
    rules: int = 0

    @classmethod
    def of_network(cls, cpu: float = 0, bw: float = 0, rules: int = 0) -> "Use":
        return cls(*map(to_units, (cpu, bw, 1, rules)))

    def plus(self, other: "Use") -> "Use":
        return Use(*map(operator.add, self, other))

    def minus(self, other: "Use") -> "Use":
        return Use(*map(operator.sub, self, other))


class Unauthorised(Exception):
    pass


class Forbidden(Exception):
    pass


class OverQuota(Exception):
    pass


class TooMany(Exception):
    def __init__(self, message: str, seconds: float) -> None:
        super().__init__(message)
        self.seconds = seconds


@dataclass(frozen=True)
class Quota:
    """None is no limit."""

    cpu: float | None = None
    bw: float | None = None
    networks: int | None = None
    queued: int | None = None
    rate: float | None = None
    """Calls a second."""
    rules: int | None = None
    """Flows, groups and meters."""

    def check(self, used: Use, asked: Use, had: Use) -> None:
        """A network that `had` as much may keep it, should the quota have been lowered since."""
        limits = {"CPU": self.cpu, "Mbit/s": self.bw, "networks": self.networks, "rules": self.rules}
        for (what, limit), rest, wish, own in zip(limits.items(), used, asked, had, strict=True):
            if limit is not None and wish > own and rest + wish > to_units(limit):
                uses, asks = (figure(from_units(units)) for units in (rest, wish))
                raise OverQuota(f"your quota is {figure(limit)} {what}; you use {uses}, and ask for {asks} more")


TENANT_DEFAULTS = Quota(queued=4, rate=50, rules=2_000_000)


@dataclass(frozen=True)
class Caller:
    tenant: str | None
    admin: bool
    token: str | None = None
    """Its id, which is no secret."""
    quota: Quota = Quota()
    expires: datetime | None = None
    """When its token does."""
    switch: str | None = None
    """That of a real machine's agent, which may only ask about the workloads there."""

    def sees(self, owner: str | None) -> bool:
        return self.admin or owner == self.tenant

    def require_admin(self, what: str) -> None:
        if not self.admin:
            raise Forbidden(f"{what} is for admins")

    def __str__(self) -> str:
        return f"{self.tenant} (token {self.token})" if self.tenant else "a local user"


OPERATOR = Caller(tenant=None, admin=True)
"""Anyone on this machine, until there is a token."""
