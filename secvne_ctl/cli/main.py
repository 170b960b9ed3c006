"""The `secvne` command.

Parsing needs only the standard library. A command's module, with its libraries, is loaded when that command runs.
"""

import gc
import io
import os
import signal
import sys
from collections.abc import Sequence

from secvne_ctl.cli.arguments import parser
from secvne_ctl.cli.arguments.shared import load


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


def run(arguments: Sequence[str]) -> int:
    args = parser().parse_args(arguments)
    try:
        load(args.command)(args)
    except Exception as error:
        # It knows the errors of every layer, which a command that succeeds need not load.
        from secvne_ctl.cli.exits import report

        return report(args, error)
    return 0
