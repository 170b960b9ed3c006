"""How a command ends: it prints its result, or raises an error for `exits` to report."""

import json
from argparse import Namespace
from collections.abc import Mapping
from typing import Any


class NotWell(Exception):
    """A command has looked, and printed what it found to be wrong."""


class Failed(Exception):
    """The message says why."""


class Invalid(Exception):
    """A file is not valid, and the command has said why."""


def print_json(document: Mapping[str, Any]) -> None:
    print(json.dumps(document, indent=2))


def show_result(args: Namespace, document: Mapping[str, Any], text: str) -> None:
    if args.json:
        print_json(document)
    else:
        print(text)
