"""The `ryu-manager` command, which os-ken does not ship."""

import contextlib
import gc
import logging
import os
import queue
import signal
import sys
import threading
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
    closing = threading.Thread(target=lambda: [close() for close in closers], daemon=True)
    closing.start()
    closing.join(_CLOSE_SECONDS)
    sys.stdout.flush()
    os._exit(code)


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
    from secvne_ctl.ryu.imports import provide_ryu
    from secvne_ctl.ryu.settings import CONF, parse

    provide_ryu()
    parse(arguments)
    try:
        _start_logging(CONF.verbose, CONF.log_file)
        manager = _load_apps(CONF)
        contexts = manager.create_contexts()
        manager.instantiate_apps(**contexts)
        if CONF.pid_file:
            Path(CONF.pid_file).write_text(f"{os.getpid()}\n")
            closers.append(Path(CONF.pid_file).unlink)
    except OSError as error:
        raise StartupError(f"{error.filename}: {error.strerror}") from None
    if (wsgi := contexts.get("wsgi")) and not wsgi.is_served:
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


def _load_apps(conf: Any) -> Any:
    from os_ken.base.app_manager import AppManager
    from os_ken.ofproto.ofproto_protocol import _supported_versions

    from secvne_ctl.openflow.listener import Listener

    manager, handshake = AppManager.get_instance(), "os_ken.controller.ofp_handler"
    # As Ryu does, for an app that is named by its module.
    sys.path.append(str(Path.cwd()))
    for name in conf.app:
        known = len(manager.applications_cls)
        try:
            manager.load_apps([name])
        except (ImportError, SyntaxError) as error:
            raise StartupError(f"cannot load the app {name}: {_first_cause(error)}") from None
        if name not in manager.applications_cls and known == len(manager.applications_cls):
            raise StartupError(f"no Ryu app in {name}; ours is secvne_ctl.app")
    versions = {name: set(app.OFP_VERSIONS or _supported_versions) for name, app in manager.applications_cls.items()}
    if not set.intersection(*versions.values()):
        raise StartupError("these apps have no OpenFlow version in common; secvne speaks 1.3")
    if conf.share_switches is None:
        conf.set_override("share_switches", len(manager.applications_cls.keys() - {handshake}) > 1)
    manager.applications_cls[handshake] = Listener
    return manager


def _first_cause(error: BaseException) -> BaseException:
    """os-ken tries a name as a module and then as a file, and tells only of the second."""
    return _first_cause(error.__context__) if isinstance(error.__context__, ImportError) else error


def _serve_alone(wsgi: Any, conf: Any) -> None:
    from starlette.applications import Starlette

    from secvne_ctl.api.server import RestServer
    from secvne_ctl.control.supervision import Supervisor

    if not is_loopback(conf.wsapi_host):
        logging.warning("without secvne_ctl.app, REST asks for no token")
    wsgi.serve_behind(api := Starlette())
    RestServer(conf.wsapi_host, conf.wsapi_port, conf.wsapi_cert, conf.wsapi_key).start(api, Supervisor())
