"""Tokens and quotas in the store. Any process may change them, beside a running controller."""

import secrets
from dataclasses import asdict, dataclass, fields, replace
from datetime import UTC, datetime, timedelta
from hashlib import sha256
from typing import Any

from sqlalchemy import Connection

from secvne_ctl.access.callers import TENANT_DEFAULTS, Caller, Quota
from secvne_ctl.store import open_database
from secvne_ctl.store.tables import quotas, tokens

_PREFIX = "secvne"
# Made once, since every call of the API reads them.
_TOKENS, _QUOTAS = tokens.select(), quotas.select()


class NoSuchToken(Exception):
    pass


@dataclass(frozen=True)
class Token:
    id: str
    tenant: str
    admin: bool
    created: str
    revoked: str | None
    expires: str | None
    switch: str | None = None
    """If it is a node's, and no tenant's."""


def digest(token: str) -> str:
    """A token has 256 random bits, so a fast hash is as safe as a slow one."""
    return sha256(token.encode(errors="replace")).hexdigest()


class Tenants:
    """Every method raises StoreError."""

    def __init__(self, location: str, create: bool = True) -> None:
        self._database = open_database(location, as_controller=False, create=create)
        self.name, self.is_new = self._database.name, self._database.is_new
        self.close = self._database.close

    def create_token(self, tenant: str, admin: bool, seconds: float | None = None) -> str:
        """It expires after so many `seconds`, or never."""
        expires = None if seconds is None else (datetime.now(UTC) + timedelta(seconds=seconds)).isoformat()
        token = Token(secrets.token_hex(4), tenant, admin, _now(), revoked=None, expires=expires)
        with self._database.transaction("write") as connection:
            return _insert(connection, token)

    def create_switch_token(self, switch: str) -> str:
        """It replaces the switch's earlier one, and does not make tokens required."""
        token = Token(secrets.token_hex(4), f"switch {switch}", False, _now(), None, None, switch)
        with self._database.transaction("write") as connection:
            connection.execute(tokens.delete().where(tokens.c.switch == switch))
            return _insert(connection, token)

    def tokens(self) -> list[Token]:
        with self._database.transaction("read") as connection:
            rows = connection.execute(tokens.select().order_by(tokens.c.created)).mappings()
            return [Token(*(row[field.name] for field in fields(Token))) for row in rows]

    def revoke(self, which: str) -> list[Token]:
        """By a token's id, by the token itself, or all of a tenant. The rows stay, so tokens stay required."""
        known = self.tokens()
        named = which.split("_")[1] if which.startswith(f"{_PREFIX}_") else which
        if not (found := [t for t in known if t.id == named] or [t for t in known if t.tenant == which]):
            raise NoSuchToken("no such token or tenant; `secvne token list` shows them")
        chosen = tokens.c.id.in_([token.id for token in found]) & tokens.c.revoked.is_(None)
        with self._database.transaction("write") as connection:
            connection.execute(tokens.update().where(chosen).values(revoked=_now()))
        return found

    def quotas(self) -> dict[str, Quota]:
        """What holds for each tenant's tokens, unless they are an admin's."""
        with self._database.transaction("read") as connection:
            limits = _limits(connection)
        tenants = {token.tenant for token in self.tokens() if not (token.admin or token.revoked or token.switch)}
        return {tenant: replace(TENANT_DEFAULTS, **limits.get(tenant, {})) for tenant in sorted({*tenants, *limits})}

    def set_quota(self, tenant: str, changes: dict[str, float | None]) -> None:
        with self._database.transaction("write") as connection:
            limits = _limits(connection).get(tenant, {}) | changes
            connection.execute(quotas.delete().where(quotas.c.tenant == tenant))
            connection.execute(quotas.insert(), {"tenant": tenant, "limits": limits})

    def callers(self) -> tuple[dict[str, Caller], bool]:
        """By their tokens' digests; and whether there has ever been a token other than a switch's."""
        with self._database.transaction("read") as connection:
            rows = connection.execute(_TOKENS).all()
            limits = _limits(connection) if rows else {}
        valid = {
            row.digest: Caller(
                row.tenant,
                row.admin,
                row.id,
                Quota() if row.admin else replace(TENANT_DEFAULTS, **limits.get(row.tenant, {})),
                row.expires and datetime.fromisoformat(row.expires),
                row.switch,
            )
            for row in rows
            if not row.revoked
        }
        return valid, any(row.switch is None for row in rows)


def quota_of(connection: Connection, tenant: str | None) -> Quota:
    return replace(TENANT_DEFAULTS, **_limits(connection).get(tenant or "", {}))


def _insert(connection: Connection, token: Token) -> str:
    """Returns its secret."""
    secret = f"{_PREFIX}_{token.id}_{secrets.token_urlsafe(32)}"
    connection.execute(tokens.insert(), asdict(token) | {"digest": digest(secret)})
    return secret


def _limits(connection: Connection) -> dict[str, dict[str, Any]]:
    return {row.tenant: row.limits for row in connection.execute(_QUOTAS)}


def _now() -> str:
    return datetime.now(UTC).isoformat()
