"""Which file an app's name leads to, and which other apps come with it."""

import json

import pytest

from tests.support.processes import BIN, Program, run

MANAGER = BIN / "ryu-manager", "--wsapi-port", 0, "--ofp-tcp-listen-port", 0
HEAD = "import json\nfrom ryu.base import app_manager\nfrom ryu.lib import hub\n"
COPY = HEAD + "print('loading the copy')\nclass SimpleSwitch13(app_manager.RyuApp):\n    whose = 'mine'\n"


def app(name, imports="", base="app_manager.RyuApp"):
    return f"{HEAD}{imports}\nclass {name}({base}):\n    pass\n"


def reporter(imports, expression, base="app_manager.RyuApp", name="Reporter"):
    """An app that prints the apps that run and a value, from a thread that it spawns before it is ready."""
    return f"""{HEAD}{imports}
class {name}({base}):
    def __init__(self, *args, **kwargs):
        hub.spawn(self.report)
        __import__("time").sleep(0.05)
        super().__init__(*args, **kwargs)

    def report(self):
        print("report:", json.dumps([sorted(app_manager.SERVICE_BRICKS), {expression}]) + "\\n", flush=True)
"""


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)


@pytest.fixture
def report(tmp_path):
    def report(files, *arguments):
        write(tmp_path, files)
        with Program(*MANAGER, *arguments, until=r"report: .*\n|Traceback", cwd=tmp_path) as manager:
            assert "Traceback" not in manager.output
            return *json.loads(manager.expect("report: (.*)")[1]), manager.output

    return report


def test_the_app_behind_an_api_runs_once_whoever_imports_it_and_however_often_it_is_named(report):
    files = {
        "apps/helper.py": "from ryu.topology.api import get_link\nfrom ryu.app.ofctl.api import get_datapath\n",
        "apps/needed.py": app("Needed"),
        "apps/links.py": reporter(
            "import helper\napp_manager.require_app('ryu.app.needed')",
            "[list(helper.get_link(self)), helper.get_datapath(self)]",
        ),
    }
    named = "apps/links.py", "ryu.app.links", "ryu.controller.ofp_handler", "ryu.app.ofctl.service"
    apps, answers, _ = report(files, "--observe-links", *named)
    assert (apps, answers) == (["Needed", "Reporter", "ofctl_service", "ofp_event", "switches"], [[], []])


SUBCLASS = reporter(
    "import ryu.app.simple_switch_13\nfrom ryu.app import simple_switch_13\nimport simple_switch_13 as plain",
    "[self.whose, plain is simple_switch_13 is ryu.app.simple_switch_13]",
    "simple_switch_13.SimpleSwitch13",
)


@pytest.mark.parametrize(
    ("copy", "arguments"),
    [
        ("copies/simple_switch_13.py", ["apps/mine.py", "copies/simple_switch_13.py"]),
        ("apps/simple_switch_13.py", ["apps/mine.py"]),
        ("simple_switch_13.py", ["simple_switch_13", "apps/mine.py"]),
    ],
    ids=["given later", "beside the app", "given first, as a module"],
)
def test_a_users_copy_of_a_sample_is_one_module_under_each_name_and_wins_over_ours(report, copy, arguments):
    apps, value, output = report({copy: COPY, "apps/mine.py": SUBCLASS}, *arguments)
    assert (value, output.count("loading the copy")) == (["mine", True], 1)
    is_named = len(arguments) == 2
    assert ("SimpleSwitch13" in apps, "Reporter is a SimpleSwitch13, and both run" in output) == (is_named, is_named)


def test_a_file_may_take_the_name_of_the_sample_that_it_builds_on_or_of_a_library(report):
    base = "simple_switch_13.SimpleSwitch13"
    imports = "from ryu.app import simple_switch_13\nfrom ryu.app.wsgi import route"
    files = {
        "a/simple_switch_13.py": reporter(imports, "self.mac_to_port", base, "SimpleSwitch13"),
        "a/wsgi.py": "import eventlet_which_is_not_there",
        "a/json.py": app("First"),
        "b/json.py": app("Second"),
    }
    apps, table, _ = report(files, "a/json.py", "b/json.py", "a/simple_switch_13.py")
    assert (apps, table) == (["First", "Second", "SimpleSwitch13", "ofp_event"], {})


def test_a_subclass_with_the_name_of_its_base_runs_in_its_place(report):
    subclass = reporter("from ryu.app import simple_switch_13 as s", "self.whose", "s.SimpleSwitch13", "SimpleSwitch13")
    apps, whose, _ = report({"a/simple_switch_13.py": COPY, "stp.py": subclass}, "a/simple_switch_13.py", "stp.py")
    assert (apps, whose) == (["SimpleSwitch13", "ofp_event"], "mine")


@pytest.mark.parametrize(
    ("files", "arguments", "cause"),
    [
        ({}, ["ryu.app.ofctl_rest"], "no ryu.app.ofctl_rest; copy ofctl_rest.py from Ryu's ryu/app to the current"),
        ({"a.py": "from ryu.app import rest_qos"}, ["a.py"], "the app a.py: there is no ryu.app.rest_qos; copy"),
        ({}, ["apps/none.py"], "cannot load the app apps/none.py: no such file"),
        ({"a.py": "class"}, ["a.py"], "cannot load the app a.py: invalid syntax (a.py, line 1)"),
        ({"a.py": app("Same"), "b.py": app("Same")}, ["a.py", "b.py"], "two apps are named Same, in a and in b"),
    ],
)
def test_an_app_that_cannot_be_loaded_gets_one_line_with_the_cause(tmp_path, files, arguments, cause):
    write(tmp_path, files)
    [line] = run(*MANAGER, *arguments, check=False, cwd=tmp_path, timeout=20).stderr.splitlines()
    assert cause in line
