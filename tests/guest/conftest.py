import os

import pytest


@pytest.fixture(scope="session", autouse=True)
def only_in_the_guest():
    if not os.environ.get("SECVNE_GUEST"):
        pytest.fail("these tests change the machine that they run on; run them with: scripts/test --guest")
