"""Each error's message and exit code."""

import sys
from argparse import Namespace
from enum import IntEnum

from secvne_ctl.cli.output import Failed, Invalid, NotWell, print_json
from secvne_ctl.client import Json, Refused, Unreachable
from secvne_ctl.embedding import SolverError
from secvne_ctl.emulation.faults import NoSuchTarget
from secvne_ctl.machine.system import MachineError
from secvne_ctl.model import Rejected
from secvne_ctl.spec import SpecError


class Exit(IntEnum):
    REFUSED = 1
    BAD_INPUT = 2
    FAILED = 3


def report(args: Namespace, error: Exception) -> Exit:
    """Print what went wrong, and return the exit code. An error that no command means to raise is raised again."""
    match error:
        case SpecError():
            return _print(args, Exit.BAD_INPUT, str(error))
        case Invalid():
            return Exit.BAD_INPUT
        case NoSuchTarget():
            return _print(args, Exit.BAD_INPUT, f"secvne: {error}")
        case NotWell():
            return Exit.REFUSED
        case Rejected():
            return _print(args, Exit.REFUSED, f"rejected: {error}", error.to_dict())
        case Refused(problem=problem):
            status = problem["status"]
            hint = "; give it in $SECVNE_TOKEN, or with --token-file" if status == 401 and not args.token else ""
            message = f"{'rejected' if 'proven' in problem else 'secvne'}: {error}{hint}"
            return _print(args, _exit_for(status), message, problem)
        case Unreachable() | SolverError() | MachineError() | Failed():
            return _print(args, Exit.FAILED, f"secvne: {error}")
    raise error


def _exit_for(status: int) -> Exit:
    if status in (401, 403, 404, 409, 412, 429):
        return Exit.REFUSED
    return Exit.BAD_INPUT if status < 500 else Exit.FAILED


def _print(args: Namespace, code: Exit, message: str, document: Json | None = None) -> Exit:
    if document and vars(args).get("json"):
        print_json(document)
    else:
        print(message, file=sys.stderr)
    return code
