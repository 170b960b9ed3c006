"""The `ryu-manager` command, which os-ken does not ship."""

import contextlib
import gc
import logging
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable, Sequence
from logging.handlers import WatchedFileHandler
from pathlib import Path
from typing import Any, NoReturn

from secvne_ctl.sockets import StartupError, is_loopback

_CLOSE_SECONDS = 0.5


def main() -> NoReturn:
    exit_code: queue.SimpleQueue[int] = queue.SimpleQueue()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: exit_code.put(0))
    hung_up: queue.SimpleQueue[None] = queue.SimpleQueue()
    signal.signal(signal.SIGHUP, lambda *_: hung_up.put(None))

    # All else happens off this thread, which only waits for a reason to end. Python runs signal handlers here alone,
    # so it must wake now and then in case the kernel gave the signal to another thread.
    closers: list[Callable[[], object]] = []
    threading.Thread(target=_start, args=(sys.argv[1:], closers, exit_code, hung_up), daemon=True).start()
    code = None
    while code is None:
        with contextlib.suppress(queue.Empty):
            code = exit_code.get(timeout=0.1)

    # os-ken cannot stop its threads. The apps get a moment to close, and then the process ends under them.
    _try_all(closers)
    _try_all([sys.stdout.flush])
    os._exit(code)


def _try_all(functions: Sequence[Callable[[], object]]) -> None:
    """Call each on a thread of its own, so that a stuck app holds up neither the others nor the end."""

    def attempt(function: Callable[[], object]) -> None:
        try:
            function()
        except Exception as error:
            logging.warning("%s failed: %s", function.__qualname__, error)

    threads = [threading.Thread(target=attempt, args=[function], daemon=True) for function in functions]
    deadline = time.monotonic() + _CLOSE_SECONDS
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(deadline - time.monotonic())


def restart_as_standby(why: str) -> None:
    """os-ken cannot stop its threads, so a controller that must step down becomes a new process under the same id."""
    logging.warning("stepping down, since %s; starting again as a standby", why)
    os.execv(sys.executable, sys.orig_argv)


def _start(
    arguments: Sequence[str],
    closers: list[Callable[[], object]],
    exit_code: queue.SimpleQueue[int],
    hung_up: queue.SimpleQueue[None],
) -> None:
    try:
        apps = _run_apps(arguments, closers)
        closers += [app.close for app in apps]
        hung_up.get()
        while listening := [app for app in apps if hasattr(app, "on_sighup")]:
            for app in listening:
                app.on_sighup()
            hung_up.get()
        exit_code.put(0)
    except SystemExit as stop:
        exit_code.put(stop.code if isinstance(stop.code, int) else 2)
    except StartupError as error:
        print(f"ryu-manager: {error}", file=sys.stderr)
        exit_code.put(1)
    except Exception:
        logging.exception("ryu-manager: cannot start")
        exit_code.put(1)


def _run_apps(arguments: Sequence[str], closers: list[Callable[[], object]]) -> list[Any]:
    # A failover passes through four threads, and must not wait long for the interpreter at each.
    sys.setswitchinterval(0.0002)
    # Loading makes no garbage worth the time that looking for it takes.
    gc.disable()
    # Imported late, since it takes a while and a signal must end the process from the first moment.
    from secvne_ctl.ryu.app_modules import AppModules
    from secvne_ctl.ryu.apps import load_apps, start_apps
    from secvne_ctl.ryu.imports import provide_ryu
    from secvne_ctl.ryu.settings import CONF, parse

    provide_ryu(modules := AppModules())
    parse(arguments)
    modules.add(CONF.app)
    try:
        _start_logging(CONF.verbose, CONF.log_file)
        apps = load_apps(CONF.app)
        if CONF.share_switches is None:
            CONF.set_override("share_switches", len(apps) > 1)
        manager = start_apps(apps)
        if CONF.pid_file:
            Path(CONF.pid_file).write_text(f"{os.getpid()}\n")
            closers.append(Path(CONF.pid_file).unlink)
    except OSError as error:
        raise StartupError(f"{error.filename}: {error.strerror}") from None
    if (wsgi := manager.contexts.get("wsgi")) and not wsgi.is_served:
        _serve_alone(wsgi, CONF)
    # A failover must not wait for the garbage collector to go through all the libraries.
    gc.set_threshold(5_000)
    gc.freeze()
    gc.enable()
    return list(manager.applications.values())


def _start_logging(verbose: bool, file: str | None) -> None:
    logging.basicConfig(
        level=logging.DEBUG if verbose else logging.INFO,
        format="%(asctime)s %(levelname)s %(message)s",
        handlers=[logging.StreamHandler(), *([WatchedFileHandler(file, encoding="utf-8")] if file else [])],
    )
    for library in ("os_ken", "alembic"):
        logging.getLogger(library).setLevel(logging.DEBUG if verbose else logging.WARNING)


def _serve_alone(wsgi: Any, conf: Any) -> None:
    from starlette.applications import Starlette

    from secvne_ctl.api.server import RestServer
    from secvne_ctl.control.supervision import Supervisor

    if not is_loopback(conf.wsapi_host):
        logging.warning("without secvne_ctl.app, REST asks for no token")
    wsgi.serve_behind(api := Starlette())
    RestServer(conf.wsapi_host, conf.wsapi_port, conf.wsapi_cert, conf.wsapi_key).start(api, Supervisor())
