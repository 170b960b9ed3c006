import pytest

from tests.support.core import Core


@pytest.fixture
def start_core(tmp_path):
    started = []

    def start(substrate):
        started.append(Core(substrate, tmp_path / "state"))
        return started[-1]

    yield start
    for core in started:
        core.close()
