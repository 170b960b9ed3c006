"""What the controller says of a switch's workloads, and the thread that keeps asking for it."""

import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from ipaddress import IPv4Interface, IPv6Interface
from typing import Annotated

from pydantic import BaseModel, Field, ValidationError

from secvne_ctl.client import Client, Refused, Unreachable
from secvne_ctl.machine.addressing import Addressing
from secvne_ctl.model.hosts import Address

_RETRY_SECONDS = 0.5
_PATIENCE_SECONDS = 5
"""For so long a controller may only be restarting."""


class Word(BaseModel, frozen=True):
    """About one workload. It comes over a socket, so all that root acts on is validated again."""

    port: str
    mac: Annotated[str, Field(pattern=r"^[0-9a-f]{2}(:[0-9a-f]{2}){5}$")]
    mtu: int
    ips: tuple[IPv4Interface | IPv6Interface, ...]
    gateways: tuple[Address, ...]
    grace: float
    serves: bool
    may_start: bool

    @property
    def addressing(self) -> Addressing:
        # Going by their bytes drops a zone, which could be any text.
        ips = tuple(type(each)((each.ip.packed, each.network.prefixlen)) for each in self.ips)
        return Addressing(self.mac, self.mtu, ips, tuple(type(each)(each.packed) for each in self.gateways))


class _Listing(BaseModel):
    version: str
    items: list[Word]


@dataclass(frozen=True)
class News:
    words: Mapping[str, Word] | None = None
    """By port. None until a controller has answered."""
    version: str = ""
    """Empty unless the last question was answered. Only then may a workload be started."""
    trouble: str | None = None
    """Why none has been answered for a while."""


def ask(client: Client, switch: str, unless: str = "") -> News:
    try:
        listing = _Listing.model_validate(client.workloads(switch, unless))
    except ValidationError as error:
        raise Unreachable(f"the controller's list of workloads is malformed: {error.errors()[0]['msg']}") from None
    return News({word.port: word for word in listing.items}, listing.version)


class Feed:
    """`news` is always the latest. `wake` is called whenever that changes."""

    def __init__(self, client: Client, switch: str, wake: Callable[[], None]) -> None:
        self.news = News()
        self._client, self._switch, self._wake = client, switch, wake
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._follow, name="news", daemon=True)
        self._thread.start()

    @property
    def is_alive(self) -> bool:
        return self._thread.is_alive()

    def stop(self) -> None:
        self._stopping.set()

    def _follow(self) -> None:
        heard_at = time.monotonic()
        while not self._stopping.is_set():
            try:
                news, heard_at = ask(self._client, self._switch, self.news.version), time.monotonic()
            except (Unreachable, Refused) as error:
                is_lasting = time.monotonic() > heard_at + _PATIENCE_SECONDS
                news = replace(self.news, version="", trouble=_trouble(error) if is_lasting else None)
            if news != self.news:
                self.news = news
                self._wake()
            if not news.version:
                self._stopping.wait(_RETRY_SECONDS)


def _trouble(error: Unreachable | Refused) -> str:
    if isinstance(error, Refused) and error.problem["status"] == 401:
        return "the controller refuses this switch's token; attach any workload again, for a new one"
    return str(error).partition("; start one")[0]
