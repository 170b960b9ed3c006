"""A caller and its quota, as values."""

from dataclasses import dataclass

from secvne_ctl.model.amounts import figure, to_units

Use = tuple[float, float, int]
"""CPU, bandwidth and networks."""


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

    @property
    def bounds_use(self) -> bool:
        return (self.cpu, self.bw, self.networks) != (None, None, None)

    def check(self, used: Use, asked: Use, had: Use) -> None:
        """A network that `had` as much may keep it, should the quota have been lowered since."""
        for what, limit, rest, wish, own in zip(
            ("CPU", "Mbit/s", "networks"), (self.cpu, self.bw, self.networks), used, asked, had, strict=True
        ):
            if limit is not None and wish > own and to_units(rest + wish) > to_units(limit):
                raise OverQuota(
                    f"your quota is {figure(limit)} {what}; you use {figure(rest)}, and ask for {figure(wish)} more"
                )


TENANT_DEFAULTS = Quota(queued=4, rate=50)


@dataclass(frozen=True)
class Caller:
    tenant: str | None
    admin: bool
    token: str | None = None
    """Its id, which is no secret."""
    quota: Quota = Quota()

    def sees(self, owner: str | None) -> bool:
        return self.admin or owner == self.tenant

    def require_admin(self, what: str) -> None:
        if not self.admin:
            raise Forbidden(f"{what} is for admins")

    def __str__(self) -> str:
        return f"{self.tenant} (token {self.token})" if self.tenant else "a local user"


OPERATOR = Caller(tenant=None, admin=True)
"""Anyone on this machine, until there is a token."""
