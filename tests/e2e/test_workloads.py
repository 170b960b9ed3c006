"""What a stateful service lives through, on the three machines of the deployment guide. The tests build on each other.

`web` is on eu-west, and Redis on home with its backup on us-east. One TCP connection to it lasts until the last test.
"""

import contextlib
import signal
import time
from itertools import count

import pytest

from tests.support import machines
from tests.support.processes import run, wait_for
from tests.support.redis import Connection, Redis
from tests.support.site import DATABASE, shop, three_nodes

DEFAULT_GRACE_SECONDS = 2


@pytest.fixture(scope="module")
def site(sandbox, tmp_path_factory):
    with three_nodes(tmp_path_factory.mktemp("site")) as site, contextlib.ExitStack() as running:
        for name in ("web", "db", "replica"):
            run("ip", "netns", "add", name)
        for name in ("db", "replica"):
            running.enter_context(Redis(name))
        assert site.api.post(shop()).ok
        site.said = [
            site.eu.node("attach", "shop", "web", "--netns", "web").stdout,
            site.home.node("attach", "shop", "db", "--netns", "db", "--grace", "1h").stdout,
        ]
        yield site


@pytest.fixture(scope="module")
def visit(site):
    """Uses the one connection, and checks that the server still has all that it was ever told."""
    expected = count(1)

    def visit():
        assert connection.count() == next(expected)

    with Connection("web", DATABASE) as connection:
        visit()
        yield visit


@pytest.fixture(autouse=True)
def show_the_history(site):
    yield
    print(site.api.output)


@contextlib.contextmanager
def unplugged(namespace):
    run("ip", "-n", namespace, "link", "set", "eth0", "down")
    try:
        yield
    finally:
        run("ip", "-n", namespace, "link", "set", "eth0", "up")


def assert_it_is_active_on_the_side_that_it_never_left(site, visit):
    wait_for(lambda: not site.api.unwell(), 60)
    assert site.api.await_state("shop", "active")["serving"] == "working"
    assert "failed over" not in site.api.events("shop")
    visit()


def test_attach_says_what_the_network_still_lacks(site):
    web, db = (said.splitlines() for said in site.said)
    assert web[1:] == ["  the working side still lacks db"]
    assert (db[0].endswith("and 3600 s of grace"), db[1:]) == (True, ["  the backup side cannot take over"])


def test_with_a_cold_spare_a_connection_and_its_data_outlive_a_cut_link(site, visit):
    assert site.api.await_state("shop", "active")["ready"] is False
    with machines.partition(site.eu, site.home):
        visit()
    assert_it_is_active_on_the_side_that_it_never_left(site, visit)


def test_a_database_that_goes_with_no_replica_ready_is_named_everywhere(site, visit, secvne):
    with unplugged("db"):
        assert site.api.await_state("shop", "down")["missing"] == ["db"]
        code, traced, _ = secvne("trace", "shop", "web", "db")
        assert (code, "does not arrive" in traced, "db" in traced.splitlines()[1]) == (1, True, True)
        headings, row = (line.split() for line in secvne("list")[1].splitlines())
        listed = dict(zip(headings, row, strict=True))
        assert [listed[column] for column in ("STATE", "READY", "MISSING")] == ["down", "no", "db"]
        assert site.home.problems() == {"host shop.db": "its interface is down, so the controller takes it for missing"}
    assert_it_is_active_on_the_side_that_it_never_left(site, visit)


def test_with_a_replica_running_they_outlive_a_cut_link_too(site, visit):
    said = site.us.node("attach", "shop", "db", "--netns", "replica").stdout
    assert said.endswith(f"and {DEFAULT_GRACE_SECONDS} s of grace\n  the backup side can take over\n")
    with machines.partition(site.eu, site.home):
        visit()
    assert_it_is_active_on_the_side_that_it_never_left(site, visit)


def test_a_database_that_returns_within_its_grace_keeps_its_side(site, visit):
    with unplugged("db"):
        assert site.api.await_state("shop", "down")["ready"]
        time.sleep(DEFAULT_GRACE_SECONDS + 0.5)
    assert_it_is_active_on_the_side_that_it_never_left(site, visit)


def test_with_a_detour_they_outlive_a_cut_link_while_the_controller_is_dead(site, visit):
    assert site.api.call("PUT", "/v1/vnrs/shop", json=shop(detour=True)).ok
    wait_for(lambda: (network := site.api.network("shop"))["state"] == "active" and not network["change"])
    [route] = site.api.network("shop")["embedding"]["links"]
    in_use = route["working"][0]["path"]
    site.api.stop(signal.SIGKILL)
    with machines.partition(site.eu, site.home if in_use[1] == "home" else site.us):
        visit()
        site.start_controller()
        wait_for(lambda: "detoured" in site.api.events("shop"), 40)
        visit()
    assert_it_is_active_on_the_side_that_it_never_left(site, visit)


def test_a_container_that_is_attached_again_after_a_restart_keeps_its_grace(site):
    """The next test shows that its new cable works."""
    site.us.node("detach", "shop", "db")
    with machines.container() as pid:
        site.us.node("attach", "shop", "db", "--pid", pid, "--grace", 600)
    wait_for(lambda: "its namespace has ended" in str(site.us.problems()))
    assert "and 600 s of grace" in site.us.node("attach", "shop", "db", "--netns", "replica").stdout


def test_a_database_that_stays_away_is_replaced_by_its_replica_after_its_grace(site):
    grace = 1
    assert site.api.call("PUT", "/v1/vnrs/shop/attachments/db/working", params={"grace": grace}).ok
    before = time.monotonic()
    with unplugged("db"):
        wait_for(lambda: site.api.network("shop")["serving"] == "backup")
        assert time.monotonic() - before >= grace
        with Connection("web", DATABASE) as connection:
            assert connection.count() == 1, "the replica has none of the first one's data"
        assert site.api.network("shop")["missing"] == []
