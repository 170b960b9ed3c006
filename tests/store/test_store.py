"""The store, under a real controller."""

import contextlib
import json
import random
import signal
import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
import requests
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import create_engine

from secvne_ctl.store import Store, StoreError, tables
from secvne_ctl.store.tenants import Tenants
from tests.support import namespaces
from tests.support.postgres import Postgres
from tests.support.processes import BIN, run, wait_for
from tests.support.specs import link, node, pair, request

FORMATS = Path(__file__).with_name("formats")
DUMPS = sorted(FORMATS.glob("*.sql"), key=lambda dump: int(dump.stem))
PROTECTED = request("café", link("a", "b", 150), a=node(1, at="pub1"), b=node(2, avail=2))


@pytest.fixture(scope="module")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def state(request, tmp_path):
    return str(tmp_path) if request.param == "sqlite" else request.getfixturevalue("postgres").new_database()


def leading(controller):
    """The server may take a moment to notice that the one before has been killed."""
    wait_for(lambda: controller.get("/healthz")["role"] == "active")
    return controller


def refusal(state):
    flags = ("--state", state, "--wsapi-port", 0, "--ofp-tcp-listen-port", 0)
    done = run(BIN / "ryu-manager", "secvne_ctl.app", *flags, check=False)
    assert done.returncode == 1
    [line] = done.stderr.splitlines()
    return line


def restored(dump, directory):
    with contextlib.closing(sqlite3.connect(directory / "secvne.db")) as database:
        database.executescript(dump.read_text())
    return directory / "secvne.db"


def test_after_a_kill_every_network_is_back_as_it_was_with_the_rest_of_its_lifetime(start_controller, state):
    first = start_controller("--state", state)
    first.post(PROTECTED | {"lifetime": 600})
    first.call("POST", "/v1/vnrs/café/failover")
    first.post(pair("deleted"))
    first.delete("deleted")
    networks, reserved = first.get("/v1/vnrs"), first.reserved()
    first.post(pair("over") | {"lifetime": 0.5})
    first.post(pair("soon") | {"lifetime": 6})
    first.stop(signal.SIGKILL)

    second = leading(start_controller("--state", state if "://" in state else f"sqlite:///{state}/secvne.db"))
    assert "over" not in second.names()
    wait_for(lambda: second.get("/v1/vnrs") == networks)
    assert second.reserved() == reserved
    assert second.post(PROTECTED | {"lifetime": 600}).status_code == 200


def test_a_kill_at_any_moment_keeps_what_was_answered(start_controller, state):
    moments, kept, in_doubt = random.Random(3), set(), set()

    def churn(controller, names):
        with contextlib.suppress(requests.RequestException):
            while True:
                in_doubt.add(name := f"n{names.randrange(8)}")
                if name in kept:
                    assert controller.delete(name).status_code == 204
                else:
                    assert controller.post(pair(name, "pub1", "pub2", bw=1)).status_code == 202
                kept.symmetric_difference_update([name])
                in_doubt.clear()

    for number in range(3):
        controller = leading(start_controller("--state", state))
        names = set(controller.names())
        assert names ^ kept <= in_doubt
        assert controller.reserved() == (2 * len(names), len(names))
        kept.symmetric_difference_update(names ^ kept)
        in_doubt.clear()
        controller.post(pair("warm"), dry_run="true")
        with ThreadPoolExecutor() as pool:
            churning = pool.submit(churn, controller, random.Random(number))
            time.sleep(moments.uniform(0.05, 0.5))
            controller.stop(signal.SIGKILL)
        churning.result()


def test_a_full_disk_is_a_clear_error_and_changes_nothing(start_controller):
    with namespaces.sandbox():
        disk = Path("/run/disk")
        disk.mkdir()
        run("mount", "-t", "tmpfs", "-o", "size=512k", "tmpfs", disk)
        controller = start_controller("--state", disk)
        controller.post(PROTECTED)
        controller.post(pair("brief") | {"lifetime": 1})
        with contextlib.suppress(OSError):
            (disk / "filler").write_bytes(bytes(2**20))
        wait_for(lambda: controller.names() == ["café"])
        before = controller.get("/v1/vnrs"), controller.reserved()

        for answer in (
            controller.post(pair("t")),
            controller.call("POST", "/v1/vnrs/café/failover"),
            controller.delete("café"),
        ):
            assert (answer.status_code, answer.json()["type"]) == (503, "urn:secvne:problem:store-failed")
            assert "cannot write the store /run/disk/secvne.db: database or disk is full" in answer.json()["detail"]
        assert (controller.get("/v1/vnrs"), controller.reserved()) == before
        assert "database or disk is full" in refusal(disk / "another")

        (disk / "filler").unlink()
        assert controller.post(pair("t")).status_code == 202
        controller.stop(signal.SIGKILL)
        assert start_controller("--state", disk).names() == ["café", "t"]


def test_a_second_controller_on_the_store_is_refused(start_controller, tmp_path):
    first = start_controller("--state", tmp_path)
    (tmp_path / "alias").symlink_to(tmp_path)
    assert f"another controller is using the store {tmp_path}/secvne.db" in refusal(tmp_path / "alias")
    assert first.post(pair("t")).status_code == 202


def executing(statement):
    def damage(path):
        with contextlib.closing(sqlite3.connect(path)) as database, database:
            database.execute(statement)

    return damage


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda path: path.write_bytes(b""), "is damaged (it has no tables of secvne)"),
        (lambda path: path.write_bytes(b"something else" * 99), "is damaged (file is not a database)"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "is damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:-8192] + b"\xff" * 8192), "is damaged"),
        (
            executing("UPDATE networks SET embedding = '{' WHERE name = 'shop'"),
            'is damaged (cannot read network "shop"',
        ),
        (executing("UPDATE networks SET serving = 'left'"), "is damaged (cannot read network"),
        (executing("UPDATE networks SET request = replace(request, 'front', 'fromt')"), "do not agree"),
        (executing("DROP TABLE retired"), "no such table: retired"),
        (executing("UPDATE alembic_version SET version_num = '99'"), "has format 99, of a later secvne"),
    ],
)
def test_a_damaged_store_is_refused_and_left_as_it_is(tmp_path, damage, cause):
    damage(path := restored(DUMPS[-1], tmp_path))
    before = path.read_bytes()
    with pytest.raises(StoreError) as refused, contextlib.closing(Store(str(tmp_path))) as store:
        store.load()
    assert cause in str(refused.value)
    assert str(path) in str(refused.value)
    assert path.read_bytes() == before


def test_a_place_that_is_no_store_gets_one_clear_line(tmp_path):
    (tmp_path / "file").touch()
    assert refusal(tmp_path / "file").endswith(f"{tmp_path}/file is not a folder")
    assert "secret" not in refusal("mysql://user:secret@localhost/db")


def has(now, then):
    """Later documents may have more keys."""
    if isinstance(then, dict):
        return all(has(now[key], value) for key, value in then.items())
    return len(now) == len(then) and all(map(has, now, then)) if isinstance(then, list) else now == then


@pytest.mark.parametrize("dump", DUMPS, ids=lambda dump: dump.stem)
def test_every_released_format_opens_whole_and_can_be_copied(start_controller, secvne, tmp_path, dump, state):
    restored(dump, tmp_path)
    if "://" in state:
        assert secvne("store", "copy", tmp_path, state)[0] == 0
        assert "copy into an empty one" in secvne("store", "copy", tmp_path, state)[2]
    controller = leading(start_controller("--state", state))
    with contextlib.closing(Tenants(state)) as tenants:
        assert [each.tenant for each in tenants.tokens() if not each.switch] == ([] if dump.stem == "1" else ["acme"])
        controller.token = tenants.create_token("test", admin=True)
    assert has(controller.get("/v1/vnrs")["items"], json.loads(dump.with_suffix(".json").read_text()))
    assert controller.delete("shop").status_code == 204
    assert "hush" not in controller.output
    url = state.replace("://", "+psycopg://") if "://" in state else f"sqlite:///{state}/secvne.db"
    with create_engine(url).connect() as connection:
        assert compare_metadata(MigrationContext.configure(connection), tables.metadata) == []


def test_a_stored_network_with_half_a_character_breaks_no_listing(start_controller, secvne, tmp_path):
    path = restored(FORMATS / "2.sql", tmp_path)
    executing(r"""UPDATE networks SET request = replace(request, '=5)"', '=5) # \ud83d"') WHERE name = 'choosy'""")(
        path
    )
    executing(r"UPDATE networks SET history = replace(history, 'on request', '\ud83d') WHERE name = 'shop'")(path)
    controller = start_controller("--state", tmp_path)
    with contextlib.closing(Tenants(str(tmp_path))) as tenants:
        controller.token = tenants.create_token("test", admin=True)
    for route in ("/v1/vnrs", "/v1/changes"):
        listed = {item["name"]: item for item in controller.get(route)["items"]}
        assert list(listed) == ["café", "choosy", "guarded", "shop"]
        assert listed["choosy"]["request"]["policy"].endswith("# \ufffd")
        assert listed["shop"]["problems"][0].startswith("it cannot be shown")
    assert secvne("list", "--url", controller.url, "--token", controller.token)[0] == 0
    assert controller.delete("shop").status_code == 204


def test_only_its_owner_can_read_a_new_store(tmp_path):
    Store(str(tmp_path / "new")).close()
    assert [oct(path.stat().st_mode)[-3:] for path in (tmp_path / "new", tmp_path / "new/secvne.db")] == ["700", "600"]


def test_a_controller_goes_on_when_a_stalled_database_comes_back_from_a_reset(start_controller):
    with namespaces.sandbox(), Postgres() as server:
        controller = start_controller("--state", server.new_database())
        with server.stalled_and_reset():
            wait_for(server.unread)
            time.sleep(0.5)  # for the acknowledgement, which is delayed
        wait_for(lambda: controller.post(pair("t")).ok, 30)


def test_a_database_with_no_encoding_keeps_any_name(start_controller, postgres):
    first = start_controller("--state", state := postgres.new_database("SQL_ASCII"))
    assert first.post(pair("東京")).ok
    first.stop()
    assert leading(start_controller("--state", state)).names() == ["東京"]


def test_no_store_is_made_in_a_database_that_cannot_hold_every_name(postgres):
    assert "is in LATIN1, which cannot hold every name" in refusal(postgres.new_database("LATIN1"))


def test_only_token_create_makes_a_store_and_each_command_says_which(secvne, state, tmp_path):
    state = state if "://" in state else f"{state}/mistyped"
    name = state.replace("hush", "***") if "://" in state else f"{state}/secvne.db"
    others = ["token list", "quota set acme --cpu 1", "quota list", "token revoke acme"]
    for arguments in (
        *([*each.split(), "--state", state] for each in others),
        ["store", "copy", state, tmp_path / "to"],
    ):
        code, output, errors = secvne(*arguments)
        assert (code, output, f"there is no store {name};" in errors) == (3, "", True), arguments
    assert list(tmp_path.iterdir()) == []

    assert secvne("token", "create", "acme", "--state", state)[2].startswith(f"made a new store: {name}\n")
    for command in ("token create other", *others):
        assert secvne(*command.split(), "--state", state)[::2] == (0, f"store: {name}\n")
