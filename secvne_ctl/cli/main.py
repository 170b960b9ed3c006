"""The `secvne` command: how it ends, and with which exit code."""

import gc
import io
import os
import signal
import sys
from argparse import Namespace
from collections.abc import Sequence
from enum import IntEnum

from secvne_ctl.cli import files, remote
from secvne_ctl.cli.arguments import parser
from secvne_ctl.client import Json, Refused, Unreachable
from secvne_ctl.embedding import SolverError
from secvne_ctl.emulation.faults import NoSuchTarget
from secvne_ctl.machine.system import MachineError
from secvne_ctl.model import Rejected
from secvne_ctl.spec import SpecError


class Exit(IntEnum):
    DONE = 0
    REFUSED = 1
    BAD_INPUT = 2
    FAILED = 3


def main(arguments: Sequence[str] | None = None) -> int:
    # Python would hold back a Ctrl-C until the solver returns.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        code = run(sys.argv[1:] if arguments is None else arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        # As in `secvne list | head`. There is nobody left to tell, and Python must not flush again.
        os._exit(128 + signal.SIGPIPE)
    # Collecting all the libraries on the way out would keep a core busy, just as a fault is being dealt with.
    gc.freeze()
    return code


def run(arguments: Sequence[str]) -> Exit:
    args = parser().parse_args(arguments)
    try:
        args.command(args)
    except SpecError as error:
        return _report(args, Exit.BAD_INPUT, str(error))
    except files.Invalid:
        return Exit.BAD_INPUT
    except NoSuchTarget as error:
        return _report(args, Exit.BAD_INPUT, f"secvne: {error}")
    except remote.NotWell:
        return Exit.REFUSED
    except Rejected as rejection:
        return _report(args, Exit.REFUSED, f"rejected: {rejection}", rejection.to_dict())
    except Refused as refusal:
        status = refusal.problem["status"]
        code = (
            Exit.REFUSED
            if status in (401, 403, 404, 409, 412, 429)
            else Exit.BAD_INPUT
            if status < 500
            else Exit.FAILED
        )
        hint = "; give it in $SECVNE_TOKEN, or with --token-file" if status == 401 and not args.token else ""
        message = f"{'rejected' if 'proven' in refusal.problem else 'secvne'}: {refusal}{hint}"
        return _report(args, code, message, refusal.problem)
    except (Unreachable, SolverError, MachineError, remote.Failed) as error:
        return _report(args, Exit.FAILED, f"secvne: {error}")
    return Exit.DONE


def _report(args: Namespace, code: Exit, message: str, document: Json | None = None) -> Exit:
    if document and vars(args).get("json"):
        remote.print_json(document)
    else:
        print(message, file=sys.stderr)
    return code
