"""Killing threads and timing out, as apps that were written for eventlet expect."""

import threading
import time

import pytest

from secvne_ctl.ryu import hub
from tests.support.processes import wait_for


def full_queue():
    (queue := hub.Queue(1)).put(0)
    return queue


def enter(lock):
    with lock, lock:
        pass


WAITS = {
    "sleep": lambda: hub.sleep(60),
    "event": lambda: hub.Event().wait(),
    "event with a timeout": lambda: hub.Event().wait(timeout=60),
    "get": lambda: hub.Queue().get(),
    "put": lambda: full_queue().put(1),
    "semaphore": lambda: hub.Semaphore(0).acquire(),
    "bounded semaphore": lambda: enter(hub.BoundedSemaphore(1)),
    "joinall": lambda: hub.joinall([hub.spawn(hub.sleep, 60)]),
    "wait": lambda: hub.spawn(hub.sleep, 60).wait(),
}
each_wait = pytest.mark.parametrize("wait", WAITS.values(), ids=WAITS)


@each_wait
@pytest.mark.parametrize("pause", [0, 0.02], ids=["as it comes to wait", "while it waits"])
def test_a_killed_thread_ends_at_its_wait_and_its_finally_block_may_wait_again(wait, pause):
    begun, steps = threading.Event(), []

    def work():
        try:
            begun.set()
            wait()
            steps.append("went on")
        except Exception:
            steps.append("caught")
        finally:
            hub.sleep(0.001)
            steps.append("cleaned up")

    thread = hub.spawn(work)
    begun.wait()
    time.sleep(pause)
    hub.kill(thread)
    thread.join(10)
    assert (steps, thread.dead, thread.is_alive()) == (["cleaned up"], True, False)


def test_a_killed_thread_ends_although_it_never_has_to_wait():
    def spin(queue):
        while True:
            queue.put(queue.get())

    thread = hub.spawn(spin, full_queue())
    time.sleep(0.01)
    hub.kill(thread)
    thread.join(10)
    assert thread.dead


def test_a_thread_that_kills_itself_ends_there():
    assert hub.spawn(lambda: hub.kill(threading.current_thread()) or "went on").wait(10) is None


def test_a_killed_reader_leaves_its_item_to_another():
    for _ in range(50):
        queue, got = hub.Queue(), []
        readers = [hub.spawn(lambda queue=queue, got=got: got.append(queue.get())) for _ in range(2)]
        time.sleep(0.001)
        queue.put("item")
        hub.kill(readers[0])
        assert wait_for(got.copy) == ["item"]
        hub.kill(readers[1])


def test_a_later_call_is_made_unless_it_is_killed_or_cancelled_first():
    calls = []
    killed, cancelled = (hub.spawn_after(60, calls.append, "never") for _ in range(2))
    hub.kill(killed)
    cancelled.cancel()
    hub.joinall([killed, cancelled, hub.spawn_after(0.01, calls.append, "made")])
    assert calls == ["made"]


def test_wait_gives_the_result_and_a_failure_is_logged(caplog):
    assert hub.spawn(int, "11", base=2).wait() == 3
    assert hub.spawn(int, "x").wait() is None
    assert "invalid literal" in caplog.text
    with pytest.raises(ValueError, match="invalid literal"):
        hub.spawn(int, "x", raise_error=True).wait()


@each_wait
def test_a_timeout_runs_from_when_it_is_made_and_interrupts_a_wait(wait):
    timeout = hub.Timeout(0.01)
    with pytest.raises(hub.Timeout) as raised:
        wait()
    assert raised.value is timeout


def test_a_timeout_can_be_cancelled_nested_silent_or_another_exception():
    hub.Timeout(0.001).cancel()
    with hub.Timeout(None), hub.Timeout(60), hub.Timeout(0.01, False):
        hub.sleep(60)
    with pytest.raises(KeyError), hub.Timeout(0.01, KeyError), hub.Timeout(60, False):
        hub.sleep(60)
    with pytest.raises(hub.Timeout), hub.Timeout(0.001):
        time.sleep(0.01)
    assert hub.Event().wait(0.01) is False


def test_a_held_thread_starts_when_its_spawner_waits_or_is_done():
    started = []
    with hub.holding_threads():
        assert hub.spawn(lambda: "waited for").wait(2) == "waited for"
        held = hub.spawn(started.append, True)
        time.sleep(0.02)
        assert not started
    held.join(2)
    assert started


def test_the_threads_of_the_stp_library_give_way_to_each_other_only_where_they_wait():
    class Port:
        __module__ = "os_ken.lib.stplib"
        count = 0

        def add(self):
            for _ in range(10):
                before = self.count
                time.sleep(0.001)
                self.count = before + 1
                hub.sleep(0)

    port = Port()
    hub.joinall([hub.spawn(port.add) for _ in range(3)])
    assert port.count == 30
