"""The package, installed outside the checkout. It borrows this environment's dependencies, so nothing is downloaded."""

import shutil
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.support import namespaces
from tests.support.processes import ROOT, Controller, Lab, run
from tests.support.specs import pair
from tests.support.traffic import pings

OFFLINE = ["--no-deps", "--no-build-isolation", "--no-index", "--no-cache-dir", "--quiet"]


@pytest.fixture
def repository(tmp_path):
    copy = tmp_path / "repository"
    for name in ("secvne_ctl", "topologies", "policies"):
        shutil.copytree(ROOT / name, copy / name, symlinks=True)
    for name in ("setup.cfg", "pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    for arguments in (["init"], ["add", "."], ["commit", "--message", "copy"]):
        run("git", "-c", "user.name=test", "-c", "user.email=test@localhost", *arguments, cwd=copy)
    return copy


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_it_runs_from_an_empty_folder(repository, tmp_path, source):
    venv, empty = tmp_path / "venv", tmp_path / "empty"
    empty.mkdir()
    run(sys.executable, "-m", "venv", "--without-pip", venv)
    (site,) = venv.glob("lib/*/site-packages")
    borrowed = Path(sysconfig.get_path("purelib"))
    (site / "borrowed.pth").write_text(str(borrowed))
    # The hook by which setuptools gives Mininet its distutils. Its name must sort after the path that it needs.
    shutil.copy(borrowed / "distutils-precedence.pth", site)
    pip = [venv / "bin/python", "-m", "pip"]
    if source == "wheel":
        run(*pip, "wheel", *OFFLINE, "--wheel-dir", tmp_path, repository)
    target = next(tmp_path.glob("secvne-*.whl")) if source == "wheel" else f"git+file://{repository}"
    run(*pip, "install", *OFFLINE, "--ignore-installed", target)
    shutil.rmtree(repository)

    imported = run(venv / "bin/python", "-c", "import secvne_ctl; print(secvne_ctl.__file__)", cwd=empty).stdout
    assert Path(imported).is_relative_to(site)
    with (
        Controller(bin_directory=venv / "bin", cwd=empty) as controller,
        Lab("--no-cli", command=[venv / "bin/secvne", "lab", "up"], cwd=empty),
    ):
        assert controller.post(pair("t", "pub1", "pri3") | {"policy": "sec(a) >= 1"}).status_code == 201
        namespaces.plugged_in(controller, "t")
        assert pings("t.h1", "10.0.0.2")
        for page in ("/", "/console/js/main.js", "/console/examples/shop.yaml"):
            assert controller.call("GET", page).status_code == 200
    assert list(empty.iterdir()) == []
