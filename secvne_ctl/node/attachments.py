"""What a node knows of its workloads: on disk what `attach` was told, and until a reboot what has come of that."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote

from pydantic import TypeAdapter, ValidationError

from secvne_ctl.client import Client
from secvne_ctl.machine.addressing import Addressing
from secvne_ctl.machine.records import replace_text
from secvne_ctl.machine.system import MachineError
from secvne_ctl.node.switch import Node
from secvne_ctl.node.workloads import Workload

T = TypeVar("T")

_PROGRESS = "progress.json"


@dataclass(frozen=True)
class Access:
    """How the agent reaches the controllers."""

    url: str
    token: str = field(repr=False)
    """The switch's own, which can only list its workloads."""
    authority: str | None

    def client(self) -> Client:
        return Client(self.url, self.token, self.authority)


@dataclass
class Attachment:
    network: str
    host: str
    side: str
    port: str
    """Its name is of one admission, so a later network of the same name never gets this workload."""
    workload: Workload
    addressing: Addressing
    """As the controller last had it. So is `grace`."""
    grace: float
    sets_addresses: bool = True

    def __str__(self) -> str:
        return f"{self.network}.{self.host}"


@dataclass
class Cable:
    identity: int
    """That of the workload's whereabouts when it was plugged in."""
    device: str
    """The workload's end."""
    addressing: Addressing | None = None
    """What we have given that end."""
    is_to_interface: bool = False
    has_carrier: bool = True


@dataclass
class Progress:
    cable: Cable | None = None
    number: int | None = None
    """The OpenFlow port that it last had."""
    is_to_start: bool = True
    """Whether it is to be started when its side serves. One that stops while it serves is left to its operator."""
    is_starting: bool = False
    failure: str | None = None
    """Why its port cannot be put right."""
    start_failure: str | None = None
    serves: bool | None = None
    """None until the controller has said."""
    is_disowned: bool = False
    """The controller no longer has it attached here."""


@dataclass
class _Lasting:
    access: Access | None = None
    attachments: dict[str, Attachment] = field(default_factory=dict)


@dataclass
class _UntilReboot:
    progress: dict[str, Progress] = field(default_factory=dict)
    trouble: str | None = None


class Records:
    """Both records, by the names of the ports. Whoever has the node has them."""

    def __init__(self, node: Node) -> None:
        self._files = _lasting_files(node)
        self._progress_file = node.inventory.files / _PROGRESS
        lasting = _read(_Lasting, next((file for file in self._files if file.exists()), self._files[0]))
        until_reboot = _read(_UntilReboot, self._progress_file)
        self.access, self.attachments = lasting.access, lasting.attachments
        self.progress = {port: until_reboot.progress.get(port, Progress()) for port in self.attachments}
        self.trouble = until_reboot.trouble
        """Why the agent does not hear from a controller."""

    @classmethod
    @contextlib.contextmanager
    def of(cls, node: Node) -> Iterator["Records"]:
        records = cls(node)
        try:
            yield records
        finally:
            records.save()

    @staticmethod
    def erase(node: Node) -> None:
        for file in (*_lasting_files(node), node.inventory.files / _PROGRESS):
            file.unlink(missing_ok=True)

    def forget(self, port: str) -> None:
        self.attachments.pop(port, None)
        self.progress.pop(port, None)

    def save(self) -> None:
        home, *others = self._files
        if self.attachments or self.access:
            _write(home, _Lasting(self.access, self.attachments))
            for file in others:
                file.unlink(missing_ok=True)
        _write(self._progress_file, _UntilReboot(self.progress, self.trouble))


_ADAPTERS: dict[type, TypeAdapter[Any]] = {kind: TypeAdapter(kind) for kind in (_Lasting, _UntilReboot)}


def _lasting_files(node: Node) -> list[Path]:
    """The first is written. The last stands in while an earlier version's `up` has not said where its folder is."""
    folders = *([node.plan.home] if node.plan else []), node.inventory.files
    return [folder / f"{quote(node.name, safe='')}.attachments" for folder in folders]


def _read(kind: type[T], file: Path) -> T:
    try:
        return _ADAPTERS[kind].validate_json(file.read_bytes())  # type: ignore[no-any-return]
    except FileNotFoundError:
        return kind()
    except ValidationError as error:
        first = error.errors()[0]
        cause = ": ".join(filter(None, [".".join(map(str, first["loc"])), first["msg"]]))
        raise MachineError(
            f"{file} is damaged ({cause}); restore it, or delete it and attach each workload again"
        ) from None


def _write(file: Path, record: object) -> None:
    replace_text(file, _ADAPTERS[type(record)].dump_json(record, indent=1).decode())
