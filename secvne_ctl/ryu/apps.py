"""Loads and starts the apps that are named, and those that they need."""

import inspect
import logging
import threading
from collections.abc import Sequence
from itertools import permutations
from types import ModuleType
from typing import Any

from os_ken.base import app_manager
from os_ken.base.app_manager import SERVICE_BRICKS, AppManager, OSKenApp
from os_ken.controller.handler import get_dependent_services
from os_ken.controller.ofp_handler import OFPHandler
from os_ken.ofproto.ofproto_protocol import _supported_versions

from secvne_ctl.openflow.listener import Listener
from secvne_ctl.ryu import hub
from secvne_ctl.ryu.app_modules import load
from secvne_ctl.ryu.event_queues import replace_queue, watch_queues
from secvne_ctl.sockets import StartupError

log = logging.getLogger(__name__)

_required: list[str] = []
_register_app, _send_request = app_manager.register_app, OSKenApp.send_request


def require_app(app_name: str, api_style: bool = False) -> None:
    """Have an app run, whoever asks.

    os-ken credits the module that is two frames up the stack, and heeds that only if the module has an app. It would
    miss the importer behind our import hook, a helper module, and the second app to import an API.
    """
    _required.append(app_name)


def register_app(app: Any) -> None:
    """Make an app known by its name, so that it gets events."""
    if other := SERVICE_BRICKS.get(app.name):
        modules = f"in {type(other).__module__} and in {type(app).__module__}"
        raise StartupError(f"two apps are named {app.name}, {modules}; rename one class, or run only one")
    replace_queue(app)
    _register_app(app)


def send_request(app: Any, req: Any) -> Any:
    """Ask another app, and wait for its reply. os-ken would wait for ever for an app that does not run."""
    if req.dst not in SERVICE_BRICKS:
        raise LookupError(f"no app {req.dst} runs to answer; import its API at the top of your file, and ask later")
    return _send_request(app, req)


def load_apps(names: Sequence[str]) -> list[type[Any]]:
    """The classes of the named apps and of those that they need, each once, without the handshake and the contexts."""
    apps = list(dict.fromkeys(map(_named_app, names)))
    loaded: set[str] = set()
    while needed := [name for name in _needs(apps) if name not in loaded]:
        loaded.add(needed[0])
        if (app := _app_in(_load(needed[0]))) and app not in apps:
            apps.append(app)
    contexts = _contexts(apps).values()
    apps = [app for app in apps if app is not OFPHandler and app not in contexts]
    if not set(_supported_versions).intersection(*(app.OFP_VERSIONS for app in apps if app.OFP_VERSIONS)):
        raise StartupError("these apps have no OpenFlow version in common; secvne speaks 1.3")
    return _without_replaced(apps)


def start_apps(apps: Sequence[type[Any]]) -> Any:
    """Start the apps, their contexts and the OpenFlow listener. Returns os-ken's AppManager."""
    manager = AppManager.get_instance()
    manager.applications_cls = {app.__module__: app for app in (*apps, Listener)}
    manager.contexts_cls = _contexts(apps)
    threading.Thread(target=watch_queues, name="app watchdog", daemon=True).start()
    with hub.holding_threads():
        manager.instantiate_apps(**manager.create_contexts())
    return manager


def _load(name: str) -> ModuleType:
    try:
        return load(name)
    except (ImportError, SyntaxError) as error:
        raise StartupError(f"cannot load the app {name}: {error}") from None


def _app_in(module: ModuleType) -> type[Any] | None:
    """The app that a module defines. Of several it is the first by name, as under Ryu."""
    classes = (member for _, member in inspect.getmembers(module, inspect.isclass))
    return next((each for each in classes if issubclass(each, OSKenApp) and each.__module__ == module.__name__), None)


def _named_app(name: str) -> type[Any]:
    if not (app := _app_in(_load(name))):
        raise StartupError(f"no Ryu app in {name}; ours is secvne_ctl.app")
    return app


def _contexts(apps: Sequence[type[Any]]) -> dict[str, type[Any]]:
    contexts: dict[str, type[Any]] = {}
    for app in apps:
        for key, context in app.context_iteritems():
            if contexts.setdefault(key, context) is not context:
                raise StartupError(
                    f"the context {key!r} of {app.__name__} is another class in an earlier app; rename it"
                )
    return contexts


def _needs(apps: Sequence[type[Any]]) -> list[str]:
    """The modules that are required, or that send events which these apps or their contexts listen to."""
    contexts = _contexts(apps).values()
    senders = {name for each in (*apps, *contexts) for name in get_dependent_services(each)}
    return [*_required, *sorted(senders - {context.__module__ for context in contexts})]


def _without_replaced(apps: list[type[Any]]) -> list[type[Any]]:
    """Leave out an app whose subclass has its name, as Ryu's STP sample has, since only one of them could run."""
    replaced = set()
    for app, base in permutations(apps, 2):
        if issubclass(app, base) and app.__name__ == base.__name__:
            log.info("%s of %s runs in place of its base in %s", app.__name__, app.__module__, base.__module__)
            replaced.add(base)
        elif issubclass(app, base):
            log.warning(
                "%s is a %s, and both run; lest each event be handled twice, name only the first",
                app.__name__,
                base.__name__,
            )
    return [app for app in apps if app not in replaced]
