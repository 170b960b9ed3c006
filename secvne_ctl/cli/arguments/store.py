"""The commands that work on the store."""

from argparse import SUPPRESS, ArgumentParser
from collections.abc import Callable
from typing import Any

from secvne_ctl.cli.arguments.shared import Commands, add, add_group, as_json, value


def add_to(top: Commands) -> None:
    state = ArgumentParser(add_help=False)
    state.add_argument(
        "--state", metavar="DIR_OR_URL", help="as the controller's (default: $SECVNE_STATE, or ~/.local/state/secvne)"
    )

    token = add_group(top, "token", "bearer tokens for the REST API")
    create = add(token, "create", "cli.store:create_token", "make a token, and print it once", state)
    create.add_argument("tenant", type=value("spec.request:RequestName"), metavar="TENANT")
    create.add_argument("--admin", action="store_true", help="it sees every network, and may operate the substrate")
    create.add_argument(
        "--expires", type=value("spec.fields:Seconds"), metavar="TIME", help="after so long, such as 12h or 30d"
    )
    add(token, "list", "cli.store:list_tokens", "list the tokens, without their secrets", state, as_json())
    revoke = add(token, "revoke", "cli.store:revoke_token", "revoke a token, or all those of a tenant", state)
    revoke.add_argument("which", metavar="ID_OR_TENANT")

    quota = add_group(top, "quota", "how much each tenant may have")
    limits = add(quota, "set", "cli.store:set_quota", "change a tenant's limits; `none` lifts one", state, as_json())
    limits.add_argument("tenant", type=value("spec.request:RequestName"), metavar="TENANT")
    for flag, kind, meaning in (
        ("cpu", "spec.fields:Amount", "of all its nodes and their backups"),
        ("bw", "spec.fields:Bandwidth", "of all its links and their backups"),
        ("networks", "cli.values:Networks", "at one time"),
        ("rules", "cli.values:Rules", "flows, groups and meters of all its networks"),
        ("queued", "cli.values:Count", "requests that wait for the solver"),
        ("rate", "spec.fields:Level", "calls a second"),
    ):
        limits.add_argument(f"--{flag}", type=_or_none(value(kind)), default=SUPPRESS, metavar="N", help=meaning)
    add(quota, "list", "cli.store:list_quotas", "list the limits", state, as_json())

    copy = add(
        add_group(top, "store", "the controller's store"), "copy", "cli.store:copy", "copy a store into an empty one"
    )
    copy.add_argument("source", metavar="FROM", help="a folder or a URL, as for --state")
    copy.add_argument("target", metavar="TO")


def _or_none(read: Callable[[str], Any]) -> Callable[[str], Any]:
    return lambda text: None if text.lower() == "none" else read(text)
