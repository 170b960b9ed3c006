"""Makes `import ryu...` give os-ken's modules: the very same ones, so that both names share their events."""

import logging
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from types import ModuleType

import os_ken.lib.hub
from os_ken import exception
from os_ken.base import app_manager

from secvne_ctl.ryu import apps, hub
from secvne_ctl.ryu.app_modules import AppModules, is_loading, load

log = logging.getLogger(__name__)

_WSGI = f"{__package__}.wsgi"
_OUR_SAMPLES = {"simple_switch_13": f"{__package__}.simple_switch_13"}


def provide_ryu(modules: AppModules) -> None:
    """Install the import hook, and put ours in place of the parts of os-ken that do not behave as Ryu's did."""
    sys.meta_path.insert(0, _Finder(modules))
    app_manager.RyuApp = app_manager.OSKenApp
    exception.RyuException = exception.OSKenException
    app_manager.require_app = apps.require_app
    app_manager.register_app = apps.register_app
    app_manager.OSKenApp.send_request = apps.send_request
    for name in hub.__all__:
        setattr(os_ken.lib.hub, name, getattr(hub, name))
    # ryu.lib.ovs, and so rest_qos, calls a function that Open vSwitch's library has dropped. A row's UUID serves too.
    vars(import_module("ovs.db.idl")).setdefault("_uuid_to_row", lambda value, _type: value)


class _Finder(MetaPathFinder, Loader):
    """Makes `ryu.X` another name for `os_ken.X`, and fills `os_ken.app` with what os-ken has dropped from it."""

    def __init__(self, modules: AppModules) -> None:
        self._modules = modules

    def find_spec(self, name: str, path: Sequence[str] | None, target: ModuleType | None = None) -> ModuleSpec | None:
        top, dot, rest = name.partition(".")
        package, _, last = name.rpartition(".")
        if top == "ryu":
            if not find_spec(real := f"os_ken{dot}{rest}"):
                raise ModuleNotFoundError(f"os-ken, which stands in for Ryu, has no {name}", name=name)
        elif package == "os_ken.app" and not PathFinder.find_spec(name, path):
            # Ryu's own wsgi.py may well lie among the copies, but it needs eventlet.
            real = _WSGI if last == "wsgi" else self._sample(last)
        else:
            return None
        return ModuleSpec(name, self, loader_state=real)

    def exec_module(self, module: ModuleType) -> None:
        assert module.__spec__
        # Out of the way first, in case what we load imports this very name.
        del sys.modules[module.__name__]
        real = sys.modules[module.__name__] = load(module.__spec__.loader_state)
        if module.__name__.startswith("os_ken.") and not real.__name__.startswith(f"{__package__}."):
            log.info("%s is %s", module.__name__.replace("os_ken", "ryu", 1), real.__file__)

    def _sample(self, sample: str) -> str:
        """The file or module that stands for `ryu.app.SAMPLE`: the user's copy, or else ours."""
        copies = self._modules.copies(sample)
        if ours := _OUR_SAMPLES.get(sample):
            # A file that has the sample's name and imports the sample is no copy, but builds on it.
            return next((copy for copy in copies if not is_loading(copy)), ours)
        if not copies:
            raise ModuleNotFoundError(
                f"there is no ryu.app.{sample}; copy {sample}.py from Ryu's ryu/app to the current folder "
                "or beside your app, or give the path of a copy",
                name=f"ryu.app.{sample}",
            )
        return copies[0]
