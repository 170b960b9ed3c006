"""What several commands have."""

import os
from argparse import ArgumentParser, ArgumentTypeError, Namespace, _SubParsersAction
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any, TypeAlias

from pydantic import TypeAdapter, ValidationError

from secvne_ctl.client import DEFAULT_URL
from secvne_ctl.spec.fields import complaint, whole_number

Commands: TypeAlias = "_SubParsersAction[ArgumentParser]"

Count = Annotated[int, whole_number(1, 10**7)]


def add(
    to: Commands, name: str, command: Callable[[Namespace], None], summary: str, *parents: ArgumentParser
) -> ArgumentParser:
    added = to.add_parser(name, help=summary, description=summary, parents=parents)
    added.set_defaults(command=command)
    return added


def add_group(to: Commands, name: str, summary: str) -> Commands:
    return to.add_parser(name, help=summary).add_subparsers(required=True, metavar="COMMAND")


def value(kind: Any) -> Callable[[str], Any]:
    """Reads a flag as a file's field of that kind is read."""

    def read(text: str) -> Any:
        try:
            return TypeAdapter(kind).validate_python(text)
        except ValidationError as error:
            raise ArgumentTypeError(complaint(error.errors()[0])) from None

    return read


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
