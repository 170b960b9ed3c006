"""The `ryu-manager` command, which os-ken does not ship."""

import contextlib
import gc
import logging
import os
import queue
import signal
import sys
import threading
from collections.abc import Sequence
from typing import Any, NoReturn

from secvne_ctl.startup import StartupError

_CLOSE_SECONDS = 0.5


def main() -> NoReturn:
    exit_code: queue.SimpleQueue[int] = queue.SimpleQueue()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: exit_code.put(0))

    # All else happens off this thread, which only waits for a reason to end. Python runs signal handlers here alone,
    # so it must wake now and then in case the kernel gave the signal to another thread.
    apps: list[Any] = []
    threading.Thread(target=_start, args=(sys.argv[1:], apps, exit_code), daemon=True).start()
    code = None
    while code is None:
        with contextlib.suppress(queue.Empty):
            code = exit_code.get(timeout=0.1)

    # os-ken cannot stop its threads. The apps get a moment to close, and then the process ends under them.
    closing = threading.Thread(target=lambda: [app.close() for app in apps], daemon=True)
    closing.start()
    closing.join(_CLOSE_SECONDS)
    sys.stdout.flush()
    os._exit(code)


def _start(arguments: Sequence[str], apps: list[Any], exit_code: queue.SimpleQueue[int]) -> None:
    try:
        apps += _run_apps(arguments)
    except SystemExit as stop:
        exit_code.put(stop.code if isinstance(stop.code, int) else 2)
    except StartupError as error:
        print(f"ryu-manager: {error}", file=sys.stderr)
        exit_code.put(1)
    except Exception:
        logging.exception("ryu-manager: cannot start")
        exit_code.put(1)


def _run_apps(arguments: Sequence[str]) -> list[Any]:
    # Imported late, since it takes a while and a signal must end the process from the first moment.
    from os_ken.base.app_manager import AppManager

    from secvne_ctl import settings
    from secvne_ctl.openflow.listener import Listener

    settings.parse(arguments)
    verbose = settings.CONF.verbose
    logging.basicConfig(
        level=logging.DEBUG if verbose else logging.INFO, format="%(asctime)s %(levelname)s %(message)s"
    )
    for library in ("os_ken", "alembic"):
        logging.getLogger(library).setLevel(logging.DEBUG if verbose else logging.WARNING)

    manager = AppManager.get_instance()
    for name in settings.CONF.app:
        try:
            manager.load_apps([name])
        except ImportError as error:
            raise StartupError(f"cannot load the app {name}: {error}") from None
    if not manager.applications_cls:
        raise StartupError(f"no Ryu app in {', '.join(settings.CONF.app)}; ours is secvne_ctl.app")
    manager.applications_cls["os_ken.controller.ofp_handler"] = Listener
    manager.instantiate_apps(**manager.create_contexts())
    # A failover passes through three threads, and must not wait long for the interpreter at each, nor for the
    # garbage collector to go through all the libraries.
    sys.setswitchinterval(0.001)
    gc.freeze()
    return list(manager.applications.values())
