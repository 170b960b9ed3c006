"""Which part of the package may import which."""

import ast
from graphlib import TopologicalSorter

import pytest

from tests.support.processes import ROOT

PACKAGE = ROOT / "secvne_ctl"
LAYERS = {
    "model": "",
    "defaults": "",
    "sockets": "",
    "web": "",
    "spec": "model defaults",
    "embedding": "model defaults",
    "dataplane": "model",
    "tunnels": "model",
    "access": "model",
    "client": "model sockets",
    "control": "model spec embedding dataplane access",
    "store": "model spec dataplane access control",
    "openflow": "model dataplane control sockets",
    "service": "model spec embedding access control store openflow",
    "api": "model spec embedding dataplane access control store openflow service sockets web",
    "ryu": "spec embedding control openflow api sockets",
    "app": "spec store openflow service api ryu sockets",
    "machine": "model",
    "emulation": "model spec tunnels machine client sockets",
    "node": "model spec tunnels machine client",
    "simulation": "model spec embedding figures",
    "figures": "model spec",
    "cli": "defaults model spec embedding access store client sockets "
    "machine emulation node tunnels simulation figures",
    "__init__": "model spec embedding emulation",
}
LIBRARIES = {
    "os_ken": "openflow ryu app",
    "sqlalchemy": "store",
    "alembic": "store",
    "fastapi": "api web",
    "starlette": "api web ryu",
    "requests": "client",
    "mininet": "emulation",
    "numba": "embedding",
}


def imported_by(layer):
    """The first name after `secvne_ctl`, or else a library's."""
    for path in (PACKAGE / layer).rglob("*.py") if (PACKAGE / layer).is_dir() else [PACKAGE / f"{layer}.py"]:
        for statement in ast.walk(ast.parse(path.read_text())):
            if isinstance(statement, ast.Import | ast.ImportFrom):
                prefix = f"{statement.module}." if isinstance(statement, ast.ImportFrom) else ""
                yield from ((prefix + alias.name).split(".")[:2] for alias in statement.names)


def test_every_folder_and_module_is_a_layer_and_none_stands_on_itself():
    assert {path.relative_to(PACKAGE).parts[0].removesuffix(".py") for path in PACKAGE.rglob("*.py")} == LAYERS.keys()
    TopologicalSorter({layer: below.split() for layer, below in LAYERS.items()}).prepare()


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_what_is_below_it(layer):
    imported = list(imported_by(layer))
    assert {name[1] for name in imported if name[0] == "secvne_ctl"} - {layer} <= set(LAYERS[layer].split())
    assert [name[0] for name in imported if layer not in LIBRARIES.get(name[0], layer).split()] == []


def test_only_the_loop_and_its_helpers_in_control_know_of_threads_or_read_a_clock():
    impure = {"asyncio", "concurrent", "threading", "time", "os", "socket", "random", "uuid"}
    modules = (path.stem for path in (PACKAGE / "control").glob("*.py"))
    users = {name for name in modules if any(each[0] in impure for each in imported_by(f"control/{name}"))}
    assert users == {"loop", "pacer", "supervision"}
