import pytest
from hypothesis import HealthCheck, settings

from tests.support.processes import Controller

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def spare_the_users_store(monkeypatch, tmp_path_factory):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.getbasetemp() / "state"))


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
