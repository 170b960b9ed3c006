"""The program that runs in a SolverProcess."""

import contextlib
import gc
import os
import sys
import threading
import traceback
from multiprocessing.connection import Connection

from secvne_ctl.embedding import DEFAULT_SOLVER, SolverError, embed, solver_named
from secvne_ctl.model import Rejected


def _end_with_the_controller() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


def _serve(connection: Connection) -> None:
    # So that the first request does not wait for the libraries, nor any for the garbage collector to go through them.
    gc.disable()
    solver_named(DEFAULT_SOLVER)
    gc.freeze()
    gc.enable()
    while True:
        arguments = connection.recv()
        answer: object
        try:
            answer = embed(*arguments)
        except (Rejected, SolverError) as outcome:
            answer = outcome
        except Exception as error:
            traceback.print_exc()
            answer = SolverError(f"the solver failed: {error!r}")
        connection.send(answer)


if __name__ == "__main__":
    threading.Thread(target=_end_with_the_controller, daemon=True).start()
    with contextlib.suppress(EOFError, ConnectionError):
        _serve(Connection(int(sys.argv[1])))
