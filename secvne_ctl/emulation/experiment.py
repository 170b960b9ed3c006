"""The emulation as a context manager, for scripted experiments."""

import contextlib
import json
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from secvne_ctl.client import Client, Json, Refused
from secvne_ctl.emulation.clouds import Clouds, Options
from secvne_ctl.emulation.lab import emulating, opened_inventory
from secvne_ctl.emulation.prompt import Prompt
from secvne_ctl.machine.inventory import Inventory
from secvne_ctl.machine.system import MachineError, eventually
from secvne_ctl.model import Rejected, Request
from secvne_ctl.sockets import LOOPBACK, OPENFLOW_PORT
from secvne_ctl.spec import DEFAULT_SUBSTRATE, load_request, load_substrate
from secvne_ctl.spec.document import Source

_SECONDS = 30.0
_START_SECONDS = 120.0
_MANAGER = "import sys; from secvne_ctl.ryu.manager import main; sys.exit(main())"


class Emulation:
    """A running emulation, and the controller that it is connected to."""

    def __init__(self, clouds: Clouds, client: Client, url: str) -> None:
        self.net = clouds.net
        """Mininet's view. `net["shop.web"]` is a host."""
        self.url = url
        """Of the controller's REST API and console."""
        self._clouds = clouds
        self._client = client

    def submit(self, request: Source | Request, timeout: float = _SECONDS) -> Json:
        """Make a network, and return its document once its hosts can be used. Raises Rejected if it does not fit."""
        request = request if isinstance(request, Request) else load_request(request)
        with _refusals():
            self._client.submit(request)
        hosts = [f"{request.name}.{host.name}" for host in request.hosts.values() if not host.port]
        if not eventually(lambda: all(host in self.net for host in hosts), timeout):
            raise TimeoutError(f"no host {next(host for host in hosts if host not in self.net)} after {timeout:g} s")
        return self.wait_for(request.name, timeout=timeout)

    def delete(self, name: str, timeout: float = _SECONDS) -> None:
        """Delete a network, and wait until its hosts are gone."""
        with _refusals():
            self._client.delete(name)
        if not eventually(lambda: all(host.network != name for host in list(self.net.hosts)), timeout):
            raise TimeoutError(f"network {name} still has hosts after {timeout:g} s")

    def network(self, name: str) -> Json:
        """A network's document, as REST gives it."""
        with _refusals():
            return self._client.network(name)

    def substrate(self) -> Json:
        """The substrate's document, with the health and the use of each switch and link."""
        return self._client.substrate()

    def wait_for(self, name: str, *states: str, serving: str | None = None, timeout: float = _SECONDS) -> Json:
        """Return a network's document once it has one of these states, and that side serves.

        By default, any state will do in which traffic flows.
        """
        latest: Json = {}

        def is_there() -> bool:
            latest.update(self.network(name))
            return latest["state"] in (states or ("active", "degraded")) and serving in (None, latest["serving"])

        if not eventually(is_there, timeout):
            how = "; ".join([f"the {latest['serving']} side serves", *latest["problems"]])
            raise TimeoutError(f"network {name} is {latest['state']} after {timeout:g} s: {how}")
        return latest

    def cut(self, a: str, b: str, silent: bool = False) -> None:
        self._clouds.faults.cut(a, b, silent)

    def kill(self, name: str) -> None:
        """Silence a switch, or all of a cloud."""
        self._clouds.faults.kill(name)

    def restore(self) -> None:
        self._clouds.faults.restore()

    def prompt(self) -> None:
        """Open the Mininet prompt, and return when the user leaves it."""
        Prompt(self.net, sys.stdin)


@contextlib.contextmanager
def emulate(
    substrate: Source = DEFAULT_SUBSTRATE,
    *,
    flags: Sequence[object] = (),
    url: str | None = None,
    controller: tuple[str, int] = (LOOPBACK, OPENFLOW_PORT),
    token: str | None = None,
    ca_cert: str | None = None,
    shape: bool = False,
    single_homed: bool = False,
    bfd_interval: int | None = None,
) -> Iterator[Emulation]:
    """Build a substrate in Mininet, and remove it all at the end of the block. It needs root.

    It starts a controller of its own, with an empty store and these `flags` of `ryu-manager`. With a `url` it uses the
    one that runs there, and whose OpenFlow address is `controller`.
    """
    if isinstance(flags, str) or (url and flags):
        raise ValueError("`flags` is a list of words for the emulation's own controller, and does not go with `url`")
    described = load_substrate(substrate)
    with opened_inventory() as inventory:
        if not url:
            url, controller = _start_controller(substrate, flags, inventory)
        options = Options(controller, bfd_interval, shape, single_homed)
        # The thread that follows the controller has a client of its own.
        with emulating(described, inventory, Client(url, token, ca_cert), options) as clouds:
            yield Emulation(clouds, Client(url, token, ca_cert), url)


def _start_controller(substrate: Source, flags: Sequence[object], inventory: Inventory) -> tuple[str, tuple[str, int]]:
    """Returns its URL and its OpenFlow address. It takes free ports, so that it runs beside any other."""
    if isinstance(substrate, Mapping):
        (file := inventory.files / "substrate.json").write_text(json.dumps(dict(substrate)))
    else:
        file = Path(substrate).absolute()
    ours = "--substrate", file, "--state", inventory.files / "state", "--wsapi-port", 0, "--ofp-tcp-listen-port", 0
    pid = inventory.spawn([sys.executable, "-c", _MANAGER, "secvne_ctl.app", *map(str, (*ours, *flags))], "controller")

    def said(pattern: str) -> str:
        found = re.search(pattern, (inventory.files / "controller.log").read_text(errors="replace"))
        return found[1] if found else ""

    rest, openflow = r"REST on (\S+)\n", r"OpenFlow on \S+:(\d+)\n"
    eventually(lambda: (said(rest) and said(openflow)) or not inventory.runs(pid), _START_SECONDS)
    if not (said(rest) and said(openflow)):
        raise MachineError(f"the controller did not start: {inventory.last_words('controller')}")
    return said(rest), (LOOPBACK, int(said(openflow)))


@contextlib.contextmanager
def _refusals() -> Iterator[None]:
    """Raise what `embed` would for a request that does not fit, and ValueError for any other refusal."""
    try:
        yield
    except Refused as refusal:
        if "proven" in refusal.problem:
            raise Rejected(str(refusal), refusal.problem["proven"]) from None
        raise ValueError(str(refusal)) from None
