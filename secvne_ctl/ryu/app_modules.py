"""The modules of the user's apps. A file is loaded once, whether it is named by path, module or `ryu.app.*`."""

import sys
import traceback
from collections.abc import Iterable
from importlib import import_module
from importlib.machinery import PathFinder, SourceFileLoader
from importlib.util import find_spec, module_from_spec, spec_from_loader
from pathlib import Path
from types import ModuleType


class AppModules:
    def __init__(self) -> None:
        self._given: list[str] = []
        self._folders: list[Path] = []

    def add(self, names: Iterable[str]) -> None:
        """Note the apps on the command line, before any is loaded, so that their order does not matter."""
        self._given = [name for name in names if not name.startswith(("ryu.", "os_ken."))]
        self._folders = [Path(name).absolute().parent for name in self._given if Path(name).is_file()] + [Path.cwd()]
        # As under Ryu, an app can import what lies beside it, or in the current folder.
        sys.path += map(str, dict.fromkeys(self._folders))

    def copies(self, sample: str) -> list[str]:
        """The files and modules that have a sample's name: first those that are given, then those near by."""
        given = [name for name in self._given if _stem(name) == sample]
        return given + [str(file) for folder in self._folders if (file := folder / f"{sample}.py").is_file()]


def load(name: str) -> ModuleType:
    """Import a file or a module."""
    if Path(name).is_file():
        return _load_file(Path(name).absolute())
    if "/" in name or name.endswith(".py"):
        raise ModuleNotFoundError("no such file")
    return import_module(name)


def is_loading(name: str) -> bool:
    """Whether this thread is in the middle of importing that file or module."""
    file = name if Path(name).is_file() else getattr(find_spec(name), "origin", None)
    frames = (frame.f_code for frame, _ in traceback.walk_stack(None))
    return any(code.co_name == "<module>" and _is_same(code.co_filename, file) for code in frames)


def _load_file(file: Path) -> ModuleType:
    name = file.stem
    for known, module in list(sys.modules.items()):
        if known.rpartition(".")[2] == name and _is_same(getattr(module, "__file__", None), file):
            return module
    importable = PathFinder.find_spec(name)
    if name in sys.modules or (importable and not _is_same(importable.origin, file)):
        # A library or another app has that name. os-ken finds an event's source by the last part, so that stays.
        name = f"app{len(sys.modules)}.{name}"
    spec = spec_from_loader(name, loader := SourceFileLoader(name, str(file)))
    assert spec
    module = sys.modules[name] = module_from_spec(spec)
    try:
        loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module


def _stem(name: str) -> str:
    return Path(name).stem if Path(name).is_file() else name.rpartition(".")[2]


def _is_same(one: str | Path | None, other: str | Path | None) -> bool:
    return one is not None and other is not None and Path(one).resolve() == Path(other).resolve()
