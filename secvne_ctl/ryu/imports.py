"""Makes `import ryu...` give os-ken's modules: the very same ones, so that both names share their events."""

import sys
import threading
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType

from os_ken import exception
from os_ken.base import app_manager
from os_ken.lib import hub

_OURS = {"os_ken.app.wsgi": f"{__package__}.wsgi"}


def provide_ryu() -> None:
    sys.meta_path.insert(0, _Finder())
    app_manager.RyuApp = app_manager.OSKenApp
    exception.RyuException = exception.OSKenException
    # os-ken's own never times out.
    hub.Event = threading.Event


class _Finder(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        top, dot, rest = name.partition(".")
        if top != "ryu" and name not in _OURS:
            return None
        real = _OURS.get(successor := f"os_ken{dot}{rest}", successor)
        if not find_spec(real):
            advice = "; give the path of a copy of its file" if rest.startswith("app.") else ""
            raise ModuleNotFoundError(f"os-ken, which stands in for Ryu, has no {name}{advice}", name=name)
        return ModuleSpec(name, self, loader_state=real)

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__
        sys.modules[module.__name__] = import_module(module.__spec__.loader_state)
