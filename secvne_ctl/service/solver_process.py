"""Solves in a process of its own, so that a solver that hangs or crashes takes nothing else with it."""

import multiprocessing
import subprocess
import sys
import threading
from multiprocessing.connection import Connection

from secvne_ctl.control import metrics
from secvne_ctl.embedding import SolverError, out_of_time
from secvne_ctl.model import UNRESTRICTED, Embedding, Request, Restrictions, Substrate

# How long past its time limit a solver may take before it counts as hung.
GRACE_SECONDS = 5.0


class SolverProcess:
    """Solves one request at a time. A worker that has ended is replaced for the next."""

    def __init__(self, solver: str, time_limit: float, task: str) -> None:
        self._seconds = metrics.SOLVE_SECONDS.labels(task)
        self._solver = solver
        self._time_limit = time_limit
        self._worker: tuple[subprocess.Popen[bytes], Connection] | None = None

    def start(self) -> tuple[subprocess.Popen[bytes], Connection]:
        if self._worker is None or self._worker[0].poll() is not None:
            self.close()
            ours, theirs = multiprocessing.Pipe()
            with theirs:
                command = [sys.executable, "-P", "-m", "secvne_ctl.service.solver_worker", str(theirs.fileno())]
                # Its own session keeps a Ctrl-C from it; it ends when its standard input closes, as ours does with us.
                process = subprocess.Popen(
                    command, stdin=subprocess.PIPE, pass_fds=[theirs.fileno()], start_new_session=True
                )
            self._worker = process, ours
        return self._worker

    def embed(self, substrate: Substrate, request: Request, restrictions: Restrictions = UNRESTRICTED) -> Embedding:
        process, connection = self.start()
        hung = threading.Event()

        def give_up() -> None:
            hung.set()
            process.kill()

        watchdog = threading.Timer(self._time_limit + GRACE_SECONDS, give_up)
        watchdog.start()
        try:
            with self._seconds.time():
                connection.send((substrate, request, self._solver, self._time_limit, restrictions))
                answer: Embedding | Exception = connection.recv()
        except (EOFError, OSError):
            self.close()
            if hung.is_set():
                raise out_of_time() from None
            raise SolverError(f"the solver's process ended with status {process.returncode}") from None
        finally:
            watchdog.cancel()
        if isinstance(answer, Exception):
            raise answer
        return answer

    def close(self) -> None:
        worker, self._worker = self._worker, None
        if worker:
            process, connection = worker
            with process, connection:
                process.kill()
