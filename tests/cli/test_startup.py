"""A command loads only what it needs. benchmarks/startup.py measures what that saves."""

import contextlib
import sys
from argparse import ArgumentTypeError, _SubParsersAction

from secvne_ctl.cli.arguments import parser
from secvne_ctl.cli.arguments.shared import load
from secvne_ctl.defaults import GENERATOR_MODELS, SIDES
from secvne_ctl.model import Side
from secvne_ctl.spec.topology.generator import MODELS
from tests.support import processes

# Runs each command, and prints what that has added to the modules of a bare Python.
PROBE = """
import contextlib, io, sys
before = set(sys.modules)
from secvne_ctl.cli.main import main
for command in sys.argv[1:]:
    with contextlib.redirect_stdout(io.StringIO()), contextlib.suppress(SystemExit):
        main(command.split())
print(*sys.modules.keys() - before)
"""
SLOW = {"fastapi", "lark", "matplotlib", "mininet", "networkx", "numpy", "os_ken", "pydantic", "sqlalchemy", "yaml"}


def loaded_by(*commands):
    """The libraries, the parts of the package, and what the commands said on standard error."""
    # A network namespace of its own has no emulation for `lab` to act on.
    alone = ("unshare", "--user", "--net") if commands[0].startswith("lab") else ()
    done = processes.run(*alone, sys.executable, "-c", PROBE, *commands)
    names = [name.split(".") for name in done.stdout.split()]
    libraries = {name[0] for name in names} - sys.stdlib_module_names - {"secvne_ctl"}
    return libraries, {name[1] for name in names if name[0] == "secvne_ctl" and name[1:]}, done.stderr


def parsers(of, words=""):
    yield words, of
    for action in of._actions:
        if isinstance(action, _SubParsersAction):
            for name, below in action.choices.items():
                yield from parsers(below, f"{words} {name}")


def test_the_version_and_every_help_load_only_the_standard_library():
    helps = [f"{words} --help" for words, _ in parsers(parser())]
    assert " node attach --help" in helps
    assert loaded_by("--version", *helps) == (set(), {"cli", "defaults", "sockets"}, "")


def test_calling_the_controller_loads_no_reader_of_files_even_to_report_an_error(controller, monkeypatch):
    monkeypatch.setenv("SECVNE_URL", controller.url)
    controller.post({"name": "t", "nodes": {"a": {"cpu": 1}}})
    libraries, _, said = loaded_by("list", "show t", "substrate", "audit", "reload", "delete t", "show t")
    assert ("requests" in libraries, libraries & SLOW, said) == (True, set(), 'secvne: there is no network "t"\n')


def test_a_fault_is_injected_without_mininet_or_a_reader_of_files():
    libraries, parts, said = loaded_by("lab cut a b", "lab kill a", "lab restore")
    assert ("emulation" in parts, libraries & SLOW, said.count("secvne: ")) == (True, set(), 3)


def test_every_command_and_kind_of_value_that_the_parser_refers_to_exists():
    for _, each in parsers(parser()):
        if command := each.get_default("command"):
            assert callable(load(command))
        for action in each._actions:
            with contextlib.suppress(ArgumentTypeError):
                (action.type or str)("1")


def test_the_parser_offers_the_sides_and_generators_that_there_are():
    assert (tuple(Side), tuple(MODELS)) == (SIDES, GENERATOR_MODELS)
