"""Runs the core's jobs, one at a time, on a thread that has a solver's process to itself."""

import contextlib
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

from secvne_ctl.access import Quota
from secvne_ctl.control import metrics
from secvne_ctl.control.events import Job, Planned
from secvne_ctl.control.loop import Loop
from secvne_ctl.embedding import NotLoaded, SolverError, embed, load_local_search, out_of_time
from secvne_ctl.model import Embedding, Rejected, Request, Restrictions, Substrate
from secvne_ctl.service.worker import Worker, WorkerFailed
from secvne_ctl.store import StoreError

GRACE_SECONDS = 5.0
"""How long past its time limit a solver may take before it counts as hung."""
START_SECONDS = 60.0
COMPILE_SECONDS = 600.0


class Planner:
    """It is also the `Tools` that a job works with."""

    def __init__(
        self, task: str, loop: Loop, solver: str, time_limit: float, quota_of: Callable[[str | None], Quota]
    ) -> None:
        self.time_limit = time_limit
        self.quota_of = quota_of
        self.worker = Worker("solver")
        self._loading_seconds = 0.0
        self._task = task
        self._loop = loop
        self._solver = solver
        self._seconds = metrics.SOLVE_SECONDS.labels(task)
        self._thread, self._quick_thread = ThreadPoolExecutor(1, task), ThreadPoolExecutor(1, f"quick {task}")

    def run(self, job: Job, thread: ThreadPoolExecutor | None = None) -> None:
        """A job that needs no solver waits behind none that does. It may be given a `thread`."""
        thread = thread or (self._thread if job.needs_solver else self._quick_thread)
        thread.submit(lambda: self._loop.post(self._planned(job)))

    def clock(self) -> float:
        """It stands still while the local search is loaded, so that this takes nothing from a time limit."""
        return time.monotonic() - self._loading_seconds

    def solve(self, substrate: Substrate, request: Request, restrictions: Restrictions, seconds: float) -> Embedding:
        call = partial(self.worker.call, seconds + GRACE_SECONDS, embed, substrate, request, self._solver, seconds)
        with self._seconds.time():
            try:
                with contextlib.suppress(NotLoaded):
                    return call(restrictions)
                started = time.monotonic()
                self.worker.call(COMPILE_SECONDS, load_local_search)
                self._loading_seconds += time.monotonic() - started
                return call(restrictions)
            except WorkerFailed as failure:
                raise self._explained(failure) from None

    def _planned(self, job: Job) -> Planned:
        try:
            if job.needs_solver:
                self.worker.await_ready(START_SECONDS)
            return Planned(job, job.work(self))
        except WorkerFailed as failure:
            return Planned(job, self._explained(failure))
        except (Rejected, SolverError, StoreError) as error:
            return Planned(job, error)
        except Exception as error:
            self._loop.supervisor.restarting(self._task, error)
            return Planned(job, error)

    def _explained(self, failure: WorkerFailed) -> Exception:
        self._loop.supervisor.restarting(f"the solver for {self._task}", failure, with_traceback=False)
        return out_of_time() if failure.hung else SolverError(f"the solver failed: {failure}")
