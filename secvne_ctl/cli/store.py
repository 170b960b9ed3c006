"""The commands that work on the store itself, with or without a controller."""

import contextlib
import sys
from argparse import Namespace
from collections.abc import Iterator
from dataclasses import asdict, fields

from secvne_ctl.access import Quota
from secvne_ctl.cli import tables
from secvne_ctl.cli.output import Failed, show_result
from secvne_ctl.spec import SpecError
from secvne_ctl.store import StoreError, copy_store, default_location
from secvne_ctl.store.tenants import NoSuchToken, Tenants


@contextlib.contextmanager
def _tenants(args: Namespace, create: bool = False) -> Iterator[Tenants]:
    """Open the store and say which it is, on standard error, so that the output stays fit for a file or a program."""
    try:
        with contextlib.closing(Tenants(args.state or default_location(), create)) as tenants:
            print(f"{'made a new store' if tenants.is_new else 'store'}: {tenants.name}", file=sys.stderr)
            yield tenants
    except NoSuchToken as error:
        raise SpecError.at("secvne", None, str(error)) from None
    except StoreError as error:
        raise Failed(error) from None


def create_token(args: Namespace) -> None:
    with _tenants(args, create=True) as tenants:
        is_first = all(token.switch for token in tenants.tokens())
        print(tenants.create_token(args.tenant, args.admin, args.expires))
    if is_first:
        print("From now on, a controller on this store needs a token for every call.", file=sys.stderr)


def list_tokens(args: Namespace) -> None:
    with _tenants(args) as tenants:
        items = list(map(asdict, tenants.tokens()))
    show_result(args, {"items": items}, tables.tokens(items))


def revoke_token(args: Namespace) -> None:
    with _tenants(args) as tenants:
        for token in tenants.revoke(args.which):
            print(f"token {token.id} of {token.tenant} is revoked")


def set_quota(args: Namespace) -> None:
    with _tenants(args) as tenants:
        tenants.set_quota(args.tenant, {f.name: vars(args)[f.name] for f in fields(Quota) if f.name in args})
        _show_quotas(args, tenants)


def list_quotas(args: Namespace) -> None:
    with _tenants(args) as tenants:
        _show_quotas(args, tenants)


def _show_quotas(args: Namespace, tenants: Tenants) -> None:
    quotas = {tenant: asdict(quota) for tenant, quota in tenants.quotas().items()}
    show_result(args, quotas, tables.quotas(quotas))


def copy(args: Namespace) -> None:
    try:
        counts = copy_store(args.source, args.target)
    except StoreError as error:
        raise Failed(error) from None
    print("copied " + ", ".join(f"{table}: {rows}" for table, rows in counts.items()))
