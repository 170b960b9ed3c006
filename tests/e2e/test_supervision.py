"""A part of a real controller that dies. Each fault is planted by the file that `--user-flags` runs."""

import json

import pytest

from tests.support.processes import Controller, Lab, wait_for
from tests.support.specs import pair, substrate

FAIL_ONCE = """
from secvne_ctl.{module} import {owner} as owner
sound = owner.{function}

def faulty(*arguments):
    owner.{function} = sound
    raise ZeroDivisionError("planted")

owner.{function} = faulty
"""
IN_A_STEP = """
import time
from secvne_ctl.control import events, steps
steps._BETWEEN_WRITES[events.{event}] = lambda *_: {fault}
"""


@pytest.fixture(scope="module")
def topology(tmp_path_factory):
    (path := tmp_path_factory.mktemp("supervision") / "three.json").write_text(
        json.dumps(substrate({"p-q": {}, "q-r": {}, "p-r": {}}))
    )
    return path


@pytest.fixture(scope="module")
def lab(sandbox, topology):
    with Lab("--topology", topology, "--no-cli") as lab:
        yield lab


@pytest.fixture
def start(tmp_path, topology):
    def start(fault):
        (file := tmp_path / "fault.py").write_text(fault)
        return Controller("--substrate", topology, "--user-flags", file)

    return start


@pytest.mark.parametrize(
    ("part", "module", "owner", "function"),
    [
        ("failure detection", "openflow.prober", "Prober", "probe"),
        ("reconciling", "openflow.reconciler", "Reconciler", "run"),
        ("compiling", "dataplane.compiler", "_Node", "rules"),
        ("healing", "control", "healing_plans", "reroute"),
    ],
)
def test_a_part_that_fails_starts_again_and_shows_in_healthz(start, lab, part, module, owner, function):
    fault = FAIL_ONCE.format(module=module, owner=owner, function=function)
    with start(fault) as controller:
        wait_for(lambda: not controller.unwell())
        controller.post(pair("t", "p", "q"))
        controller.await_state("t", "active")
        lab.fault("cut", "p", "q", "--silent")
        try:
            wait_for(lambda: controller.events("t")[-1] == "healed", 30)
        finally:
            lab.fault("restore")
        [(name, restarts)] = controller.get("/healthz")["restarted"].items()
        assert (name, restarts["count"], restarts["error"]) == (part, 1, "ZeroDivisionError")


def test_a_command_whose_step_fails_changes_nothing_and_the_rest_goes_on(start):
    with start(IN_A_STEP.format(event="Delete", fault="1 / 0")) as controller:
        assert (controller.post(pair("t")).ok, controller.delete("t").status_code, controller.names()) == (
            True,
            500,
            ["t"],
        )
        assert controller.call("PUT", "/v1/substrate/drains/p").ok
        assert list(controller.get("/healthz")["restarted"]) == ["commands"]


def test_any_other_step_that_fails_ends_the_process(start):
    with start(IN_A_STEP.format(event="Expired", fault="1 / 0")) as controller:
        controller.post(pair("t") | {"lifetime": 3})
        assert controller.process.wait(20) == 1
        assert "the step for Expired has stopped, so the controller ends" in controller.output


def test_a_loop_that_is_stuck_shows_in_healthz(start):
    with start(IN_A_STEP.format(event="Expired", fault="time.sleep(60)")) as controller:
        controller.post(pair("t") | {"lifetime": 3})
        wait_for(lambda: controller.call("GET", "/healthz").status_code == 503)
        assert controller.call("GET", "/healthz").json()["stalled"] >= 5
