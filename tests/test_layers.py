import ast

import pytest

from tests.support.processes import ROOT

PACKAGE = ROOT / "secvne_ctl"


def imports(path):
    for statement in ast.walk(ast.parse(path.read_text())):
        if isinstance(statement, ast.Import):
            yield from (alias.name for alias in statement.names)
        elif isinstance(statement, ast.ImportFrom):
            yield statement.module


@pytest.mark.parametrize("layer", ["model", "spec", "embedding", "dataplane", "tunnels"])
def test_the_core_stands_on_the_model_alone(layer):
    ours = {name for path in (PACKAGE / layer).rglob("*.py") for name in imports(path) if name.startswith("secvne_ctl")}
    assert {name.split(".")[1] for name in ours} <= {"model", layer}


def test_only_the_openflow_layer_and_the_entry_points_know_os_ken():
    users = {path for path in PACKAGE.rglob("*.py") if any(name.startswith("os_ken") for name in imports(path))}
    assert {path.relative_to(PACKAGE).parts[0] for path in users} == {
        "openflow",
        "ryu",
        "app.py",
    }
