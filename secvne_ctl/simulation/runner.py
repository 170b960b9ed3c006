"""Spreads the runs over cores or a cluster, and keeps each as it ends, so that an interruption loses few."""

import contextlib
import inspect
import json
import os
import signal
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from hashlib import sha256
from importlib.metadata import version
from pathlib import Path

import joblib
from tqdm import tqdm

from secvne_ctl.embedding import SOLVERS
from secvne_ctl.simulation.run import Job, Outcome, Run, simulate
from secvne_ctl.simulation.solvers import own_solver

_CONNECT_SECONDS = 10


class NoCluster(Exception):
    pass


def run_all(
    jobs: Sequence[Job], directory: Path, workers: int | None = None, scheduler: str | None = None
) -> list[Run]:
    """In the order of the jobs. Those that `directory` has from before are not done again."""
    directory.mkdir(parents=True, exist_ok=True)
    files = [directory / f"{_fingerprint(job)}.json" for job in jobs]
    runs = {file: run for file in files if (run := _read(file))}
    todo = {file: job for file, job in zip(files, jobs, strict=True) if file not in runs}
    if runs:
        print(f"{len(runs)} of {len(jobs)} runs are done already", file=sys.stderr)
    if todo:
        # In a log, one line now and then.
        pace = 0.1 if sys.stderr.isatty() else 10
        with (
            _backend(min(workers or joblib.cpu_count(), len(todo)), scheduler),
            tqdm(total=len(jobs), initial=len(runs), unit="run", mininterval=pace, smoothing=0) as progress,
        ):
            parallel = joblib.Parallel(return_as="generator_unordered", batch_size=1)
            for file, run in parallel(joblib.delayed(_labelled)(*each) for each in todo.items()):
                draft = file.with_suffix(f".{os.getpid()}")
                draft.write_text(json.dumps(asdict(run)))
                draft.replace(file)
                runs[file] = run
                progress.update()
    return [runs[file] for file in files]


def _labelled(label: Path, job: Job) -> tuple[Path, Run]:
    return label, simulate(job)


@contextlib.contextmanager
def _backend(workers: int, scheduler: str | None) -> Iterator[None]:
    if scheduler is None:
        with joblib.parallel_config(
            "loky", n_jobs=workers, inner_max_num_threads=1, initializer=_end_with, initargs=[os.getpid()]
        ):
            yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise NoCluster('--scheduler needs Dask; install it with: pip install ".[dask]"') from None
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS)  # type: ignore[no-untyped-call]
    except (OSError, ValueError) as error:
        raise NoCluster(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client, joblib.parallel_config("dask", n_jobs=-1, wait_for_workers_timeout=0):
        if not client.nthreads():  # type: ignore[no-untyped-call]
            print(f"waiting for a worker to join {scheduler}", file=sys.stderr)
            client.wait_for_workers(1)
        yield


def _end_with(parent: int) -> None:
    """A worker would outlive a parent that is killed, and would answer Ctrl-C with a traceback."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _fingerprint(job: Job) -> str:
    """Changes with anything that could change the run, an own solver's file included."""
    code = b""
    if job.config.solver not in SOLVERS:
        with contextlib.suppress(TypeError, OSError):
            code = Path(inspect.getfile(own_solver(job.config.solver, job.folder))).read_bytes()
    return sha256(f"{version('secvne')} {job!r}".encode() + code).hexdigest()[:20]


def _read(file: Path) -> Run | None:
    try:
        stored = json.loads(file.read_text())
        return Run(**stored | {"outcomes": [Outcome(**outcome) for outcome in stored["outcomes"]]})
    except (OSError, ValueError, TypeError, KeyError):
        return None
