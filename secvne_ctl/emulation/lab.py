"""Runs the emulation from start to finish."""

import contextlib
import logging
import signal
import time
from collections.abc import Callable, Collection, Iterable, Iterator

from mininet.log import setLogLevel

from secvne_ctl.client import Client, NoAnswer, Refused, Unreachable
from secvne_ctl.emulation import documents
from secvne_ctl.emulation.clouds import Clouds
from secvne_ctl.emulation.follower import Follower
from secvne_ctl.emulation.layout import Layout
from secvne_ctl.emulation.network import MARK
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


def run_lab(
    substrate: Substrate,
    controller: tuple[str, int],
    client: Client,
    prompt: bool,
    bfd_ms: int | None = None,
    *,
    shape: bool = False,
    single_homed: bool = False,
) -> None:
    """Returns when the user leaves the prompt or sends a signal, with everything removed."""
    prepare("the emulation", ifconfig="net-tools", mnexec="mininet", unshare="util-linux")
    logging.basicConfig(level=logging.INFO, format="%(message)s")
    setLogLevel("output")
    try:
        with contextlib.suppress(_Stop), contextlib.ExitStack() as made, _until_signalled():
            inventory = made.enter_context(Inventory.open())
            # In a namespace made for the emulation, it is still down.
            run("ip", "link", "set", "dev", "lo", "up")
            daemon = made.enter_context(_open_vswitch(inventory))
            log.info("building %d switches and %d links on %s", len(substrate.nodes), len(substrate.links), daemon)
            clouds = Clouds(substrate, inventory, daemon, controller, bfd_ms, shape)
            clouds.build()
            _meet_controller(substrate, client)
            made.enter_context(Follower(clouds, inventory, client, single_homed))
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
