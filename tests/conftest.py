import pytest
from hypothesis import HealthCheck, settings

from secvne_ctl.cli.main import run
from tests.support.processes import Controller

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def spare_the_users_store(monkeypatch, tmp_path_factory):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.getbasetemp() / "state"))


@pytest.fixture
def secvne(capsys):
    """The command, in this process: its exit code, its output and its errors."""

    def secvne(*arguments):
        return run(list(map(str, arguments))), *capsys.readouterr()

    return secvne


@pytest.fixture
def start_controller(tmp_path):
    """Starts real controllers on free ports, and ends them after the test."""
    started = []

    def start(*flags):
        started.append(Controller("--wsapi-port", 0, "--ofp-tcp-listen-port", 0, *flags, cwd=tmp_path))
        return started[-1]

    yield start
    for controller in started:
        controller.stop()


@pytest.fixture
def controller(start_controller):
    return start_controller()
