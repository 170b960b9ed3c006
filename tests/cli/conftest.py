import pytest

from secvne_ctl.cli.main import run


@pytest.fixture
def secvne(capsys):
    def secvne(*arguments):
        return run(list(map(str, arguments))), *capsys.readouterr()

    return secvne
