import os
import signal
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import pytest

from secvne_ctl import Rejected, load_request, load_substrate
from secvne_ctl.control.supervision import Supervisor
from secvne_ctl.model import UNRESTRICTED
from secvne_ctl.service import planner
from tests.support.processes import ROOT, is_alive, wait_for
from tests.support.specs import hard, pair, substrate


@pytest.fixture
def busy(start_controller):
    """A controller in the middle of a long solve: the controller, its worker's process id, and the awaited answer."""
    controller = start_controller("--substrate", ROOT / "topologies/paper-25.yaml", "--time-limit", 80)
    assert controller.post(pair("early")).status_code == 202
    [worker] = controller.children()

    def cpu_ticks():
        return int(Path(f"/proc/{worker}/stat").read_text().split()[13])

    idle = cpu_ticks()
    with ThreadPoolExecutor() as pool:
        answer = pool.submit(controller.post, hard())
        wait_for(lambda: cpu_ticks() > idle + 20)
        yield controller, worker, answer
        controller.stop()


def test_reads_and_deletions_go_on_however_many_requests_wait_for_the_solver(busy):
    controller, _, answer = busy
    with ThreadPoolExecutor(60) as pool:
        queued = [pool.submit(controller.post, pair(f"n{number}")) for number in range(60)]
        for _ in range(20):
            assert controller.names() == ["early"]
            assert controller.get("/healthz")["role"] == "active"
        assert controller.delete("early").status_code == 204
        assert not any(future.done() for future in [answer, *queued])
        controller.stop()


def test_a_crashed_solver_fails_one_request_and_is_replaced(busy):
    controller, worker, answer = busy
    before = controller.reserved()
    os.kill(worker, signal.SIGKILL)
    assert (answer.result().status_code, answer.result().json()["type"]) == (503, "urn:secvne:problem:solver-failed")
    assert controller.reserved() == before
    assert controller.get("/healthz")["restarted"]["the solver for admission"]["count"] == 1
    assert controller.post(pair("later")).status_code == 202


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 0), (signal.SIGTERM, 0), (signal.SIGKILL, -9)])
def test_the_solver_ends_with_the_controller_and_does_not_hold_it_up(busy, number, code):
    controller, worker, _ = busy
    controller.process.send_signal(number)
    assert controller.process.wait(10) == code
    wait_for(lambda: not is_alive(worker), 10)


def test_a_solver_that_died_while_idle_costs_no_request(controller):
    [worker] = controller.children()
    os.kill(worker, signal.SIGKILL)
    wait_for(lambda: not is_alive(worker) and len(list(Path(f"/proc/{worker}/task").glob("*"))) <= 1)
    assert controller.post(pair("t")).status_code == 202


def test_a_hung_solver_is_ended_and_its_refusal_is_unproven(monkeypatch):
    arguments = load_substrate(substrate({"p-q": {}})), load_request(pair("t")), UNRESTRICTED
    solver = planner.Planner("test", SimpleNamespace(supervisor=Supervisor()), "milp", 1, lambda _: None)
    worker, _ = solver.worker.start()
    worker.send_signal(signal.SIGSTOP)
    with monkeypatch.context() as impatient:
        impatient.setattr(planner, "GRACE_SECONDS", 0)
        with pytest.raises(Rejected) as refusal:
            solver.solve(*arguments, 0.1)
    assert not refusal.value.proven
    assert solver.solve(*arguments, 30).status == "optimal"
    solver.worker.close()
