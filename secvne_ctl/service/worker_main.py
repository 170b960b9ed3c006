"""The program that runs in a Worker."""

import contextlib
import gc
import os
import sys
import threading
import traceback
from collections.abc import Callable, Sequence
from multiprocessing.connection import Connection

from secvne_ctl.embedding import DEFAULT_SOLVER, NotLoaded, SolverError, solver_named
from secvne_ctl.model import Rejected
from secvne_ctl.spec import SpecError


def _end_with_the_controller() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


def _explained(function: Callable[..., object], arguments: Sequence[object]) -> object:
    try:
        return function(*arguments)
    except Rejected as refusal:
        # Working out its reason takes more solving.
        raise Rejected(refusal.reason, refusal.proven) from None


def _serve(role: str, connection: Connection) -> None:
    # So that the first request does not wait for the libraries, nor any for the garbage collector to go through them.
    gc.disable()
    if role == "solver":
        from secvne_ctl.embedding.annealing import compiled

        solver_named(DEFAULT_SOLVER)
        compiled.loads_on_demand = False
    else:
        os.nice(5)
    gc.freeze()
    gc.enable()
    while True:
        function, arguments = connection.recv()
        try:
            answer = _explained(function, arguments)
        except (NotLoaded, Rejected, SolverError, SpecError) as outcome:
            answer = outcome
        except Exception as error:
            traceback.print_exc()
            answer = (SolverError if role == "solver" else RuntimeError)(f"the {role} failed: {error!r}")
        connection.send(answer)


if __name__ == "__main__":
    threading.Thread(target=_end_with_the_controller, daemon=True).start()
    with contextlib.suppress(EOFError, ConnectionError):
        _serve(sys.argv[1], Connection(int(sys.argv[2])))
