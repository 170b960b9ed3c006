import pytest

from tests.support import namespaces
from tests.support.processes import Controller, Lab, wait_for


@pytest.fixture(scope="module", autouse=True)
def sandbox():
    with namespaces.sandbox():
        yield


@pytest.fixture(scope="module")
def clouds(sandbox):
    """A controller and the three clouds, as the README starts them."""
    with Controller() as controller, Lab("--no-cli") as lab:
        wait_for(lambda: not controller.unwell(), 30)
        yield controller, lab
    assert "Traceback" not in controller.output + lab.output


@pytest.fixture
def lab(clouds):
    return clouds[1]


@pytest.fixture
def api(clouds):
    controller = clouds[0]
    said = len(controller.output)
    yield controller
    print(controller.output[said:])
    for name in controller.names():
        controller.delete(name)
    wait_for(lambda: not namespaces.named())


@pytest.fixture
def deploy(api):
    def deploy(request):
        response = api.post(request)
        assert response.status_code == 201, response.text
        return namespaces.plugged_in(api, request["name"])

    return deploy
