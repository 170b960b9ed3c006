"""What several commands have."""

import os
from argparse import ArgumentParser, ArgumentTypeError, _SubParsersAction
from collections.abc import Callable
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, TypeAlias

from secvne_ctl.sockets import DEFAULT_URL

Commands: TypeAlias = "_SubParsersAction[ArgumentParser]"


def load(reference: str) -> Any:
    """Import what a reference such as `cli.remote:show` names in this package."""
    return resolve_name(f"secvne_ctl.{reference}")


def value(kind: str) -> Callable[[str], Any]:
    """Read a flag as a file's field is read. `kind` refers to its type, which is loaded only if the flag is given."""
    return lambda text: load("cli.values:read")(load(kind), text)


def add(to: Commands, name: str, command: str, summary: str, *parents: ArgumentParser) -> ArgumentParser:
    """Add a command. `command` refers to its function, which is loaded only if it runs."""
    added = to.add_parser(name, help=summary, description=summary, parents=parents)
    added.set_defaults(command=command)
    return added


def add_group(to: Commands, name: str, summary: str) -> Commands:
    return to.add_parser(name, help=summary).add_subparsers(required=True, metavar="COMMAND")


def as_json() -> ArgumentParser:
    flags = ArgumentParser(add_help=False)
    flags.add_argument("--json", action="store_true", help="print JSON instead of tables")
    return flags


def rest() -> ArgumentParser:
    flags, given = ArgumentParser(add_help=False), os.environ.get
    about = f"the controller's REST API, or several with commas between (default: $SECVNE_URL, or {DEFAULT_URL})"
    flags.add_argument("--url", default=given("SECVNE_URL") or DEFAULT_URL, help=about)
    flags.add_argument("--token", default=given("SECVNE_TOKEN"), help="default: $SECVNE_TOKEN")
    flags.add_argument(
        "--token-file", dest="token", type=_read, metavar="FILE", help="keeps it out of the process list"
    )
    flags.add_argument("--ca-cert", default=given("SECVNE_CA_CERT"), metavar="FILE", help="default: $SECVNE_CA_CERT")
    return flags


def _read(file: str) -> str:
    try:
        return Path(file).read_text(encoding="utf-8-sig", errors="replace")
    except OSError as error:
        raise ArgumentTypeError(f"cannot read {file}: {error.strerror}") from None
