"""Runs the emulation from start to finish."""

import contextlib
import logging
import os
import signal
import time
from collections.abc import Callable, Collection, Iterable, Iterator

from mininet.log import OUTPUT, lg

from secvne_ctl.client import Client, NoAnswer, Refused, Unreachable
from secvne_ctl.emulation import documents
from secvne_ctl.emulation.clouds import Clouds, Options
from secvne_ctl.emulation.follower import Follower
from secvne_ctl.emulation.layout import Layout
from secvne_ctl.emulation.nodes import MARK
from secvne_ctl.emulation.prompt import Prompt
from secvne_ctl.machine import ovs
from secvne_ctl.machine.inventory import Inventory, Kind
from secvne_ctl.machine.system import MachineError, eventually, prepare, run
from secvne_ctl.model import Hop, Substrate, called, hop
from secvne_ctl.tunnels.fastd import KeyGenerationError

log = logging.getLogger(__name__)

_ENDING = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
_HOLD_DOWN_SECONDS = 20


class _Stop(BaseException):
    """Not an Exception, so that nothing on the way out swallows it."""


def run_lab(substrate: Substrate, client: Client, options: Options, prompt: bool) -> None:
    """Returns when the user leaves the prompt or sends a signal, with everything removed."""
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    try:
        with contextlib.suppress(_Stop), contextlib.ExitStack() as made, _until_signalled():
            inventory = made.enter_context(opened_inventory())
            clouds = made.enter_context(emulating(substrate, inventory, client, options))
            print("ready", flush=True)
            if prompt:
                signal.signal(signal.SIGINT, signal.default_int_handler)
                Prompt(clouds.net)
            else:
                while True:
                    time.sleep(0.2)
    except (OSError, KeyGenerationError) as error:
        raise MachineError(f"the emulation failed: {error}") from error


@contextlib.contextmanager
def opened_inventory() -> Iterator[Inventory]:
    """Check the machine, and take charge of this network namespace. All that goes on record is removed at the end."""
    prepare("the emulation", ifconfig="net-tools", mnexec="mininet", unshare="util-linux")
    with Inventory.open() as inventory, _keeping_environment():
        # In a namespace made for the emulation, it is still down.
        run("ip", "link", "set", "dev", "lo", "up")
        yield inventory


@contextlib.contextmanager
def emulating(substrate: Substrate, inventory: Inventory, client: Client, options: Options) -> Iterator[Clouds]:
    """Build the clouds, and have them follow the controller during the block."""
    if lg.getEffectiveLevel() > OUTPUT:
        lg.setLogLevel("output")
    with contextlib.ExitStack() as shells, _open_vswitch(inventory) as daemon:
        log.info("building %d switches and %d links on %s", len(substrate.nodes), len(substrate.links), daemon)
        clouds = Clouds(substrate, inventory, daemon, options)
        shells.callback(clouds.net.close, inventory)
        clouds.build()
        _meet_controller(substrate, client)
        with Follower(clouds, inventory, client, options.single_homed):
            yield clouds


@contextlib.contextmanager
def _keeping_environment() -> Iterator[None]:
    """Open vSwitch's variables point at our daemons, which a script outlives."""
    before = {name: os.environ[name] for name in ovs.DIRECTORY_VARIABLES if name in os.environ}
    try:
        yield
    finally:
        for name in ovs.DIRECTORY_VARIABLES:
            os.environ.pop(name, None)
        os.environ.update(before)


@contextlib.contextmanager
def _open_vswitch(inventory: Inventory) -> Iterator[ovs.OpenVSwitch]:
    daemon = ovs.find(inventory) or ovs.start(inventory)
    ovs.remove_bridges(MARK)
    switches = (daemon.run_directory / "ovs-vswitchd.pid").read_text().strip()
    try:
        yield daemon
    finally:
        # Before the tunnels, or the controller would be told of links that fail one by one.
        if daemon.private:
            inventory.remove(Kind.PROCESS, switches)
        else:
            ovs.remove_bridges(MARK)


@contextlib.contextmanager
def _until_signalled() -> Iterator[None]:
    """A signal ends the block. After it, signals are ignored, so that none cuts the clean-up short."""

    def handle_with(handler: Callable[..., None]) -> None:
        for number in _ENDING:
            signal.signal(number, handler)

    def stop(*_: object) -> None:
        handle_with(lambda *_: None)
        raise _Stop

    handle_with(stop)
    try:
        yield
    finally:
        handle_with(lambda *_: None)


def _await_health(ours: Layout, client: Client) -> None:
    """What the controller's file has otherwise will never be up, so it is only reported."""

    def absent(names: Iterable[str]) -> list[str]:
        known = client.substrate()["nodes"]
        return [name for name in names if known.get(name, {}).get("health") != "up"]

    def waiting(keys: Collection[Hop]) -> list[str]:
        links = (hop(*link["between"]) for link in client.substrate()["links"] if link["health"] != "up")
        return [called(key) for key in links if key in keys]

    theirs = documents.layout_of(documents.as_file(client.substrate()))
    dpids = {name: switch.dpid for name, switch in theirs.switches.items()}
    expected = [name for name, switch in ours.switches.items() if dpids.get(name) == switch.dpid]
    eventually(lambda: not absent(expected), 5)
    if unseen := absent(ours.switches):
        log.warning("the controller does not see %s; has it the same substrate?", ", ".join(unseen))
    shared = {key for key in ours.links if key in theirs.links and set(key).isdisjoint(unseen)}
    if miswired := {key for key in shared if ours.links[key].ports != theirs.links[key].ports}:
        log.warning("the controller's file has other ports for %s", ", ".join(map(called, sorted(miswired))))
    # On a busy machine a link can fail while its BFD starts. It is then held down until it has proved stable.
    if not eventually(lambda: not waiting(shared - miswired), _HOLD_DOWN_SECONDS):
        log.warning("the controller does not take %s for up", ", ".join(waiting(shared - miswired)))


def _meet_controller(substrate: Substrate, client: Client) -> None:
    """If a controller runs already, let it see every switch and link before we are ready."""
    try:
        _await_health(Layout.of(substrate), client)
    except Refused as refusal:
        if refusal.problem["status"] == 401:
            raise MachineError(
                f"the controller needs an admin's token; give it with --token-file ({refusal})"
            ) from None
    except NoAnswer:
        log.info("no controller yet; the switches and hosts will find it when it starts")
    except Unreachable as error:
        log.warning("cannot ask the controller whether it sees the switches: %s", error)
