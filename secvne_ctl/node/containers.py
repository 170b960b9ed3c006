"""Docker and Podman, through their commands."""

import os
import re
import shutil
import subprocess
from collections.abc import Collection
from dataclasses import dataclass

from secvne_ctl.machine.system import MachineError

_ENGINES = "docker", "podman"
_SETTINGS = re.compile("DOCKER_(HOST|CONTEXT|CONFIG|CERT_PATH|TLS_VERIFY)|CONTAINERS?_[A-Z_]+")
"""The variables that choose an engine's daemon or storage."""
_NAME = re.compile("[A-Za-z0-9][A-Za-z0-9_.-]*")
_FORMAT = "{{.Name}} {{.State.Pid}} {{.State.Status}} {{.Id}}"
_ANSWER_SECONDS = 10


@dataclass(frozen=True)
class Container:
    name: str
    pid: int
    status: str
    id: str


@dataclass(frozen=True)
class Engine:
    program: str
    settings: tuple[tuple[str, str], ...] = ()
    """From the environment of `attach`, which the agent does not share."""

    @property
    def environment(self) -> dict[str, str]:
        return {key: value for key, value in os.environ.items() if not _SETTINGS.fullmatch(key)} | dict(self.settings)

    def inspect(self, names: Collection[str]) -> dict[str, Container]:
        """Those of them that exist, by name. Raises MachineError if the engine cannot say."""
        command = [self.program, "container", "inspect", "--format", _FORMAT, "--", *names]
        try:
            done = subprocess.run(
                command, capture_output=True, text=True, check=False, env=self.environment, timeout=_ANSWER_SECONDS
            )
        except subprocess.TimeoutExpired:
            raise MachineError(f"{self.program} gives no answer in {_ANSWER_SECONDS} s") from None
        except OSError as error:
            raise MachineError(f"cannot run {self.program}: {error.strerror}") from None
        if done.returncode != 0 and not re.search("no such (container|object)", done.stderr, re.IGNORECASE):
            raise MachineError(f"{self.program} says: {done.stderr.strip()}")
        # Docker writes a slash before a name.
        rows = re.findall(r"^/?(\S+) (\d+) (\S+) (\S+)$", done.stdout, re.MULTILINE)
        return {name: Container(name, int(pid), status, number) for name, pid, status, number in rows}

    def starting(self, name: str) -> list[str]:
        return [self.program, "start", "--", name]


def engine_of(written: str) -> tuple[Engine, str]:
    """The engine that has a container, and the container's name there. It is written NAME, or ENGINE:NAME."""
    kind, _, name = written.rpartition(":")
    if not _NAME.fullmatch(name) or kind not in ("", *_ENGINES):
        raise MachineError(
            f"expected a container's name, with docker: or podman: before it if need be, not {written!r}"
        )
    settings = tuple(sorted((key, value) for key, value in os.environ.items() if _SETTINGS.fullmatch(key)))
    found, answers = dict[str, tuple[Engine, str]](), []
    for each in [kind] if kind else _ENGINES:
        if not (program := shutil.which(each)):
            answers.append(f"{each} is not installed")
            continue
        try:
            containers = (engine := Engine(os.path.abspath(program), settings)).inspect([name])  # noqa: PTH100
            # Podman can be installed under both names.
            found |= {container.id: (engine, container.name) for container in containers.values()}
            answers.append(f"{each} has none for root")
        except MachineError as error:
            answers.append(str(error))
    if not found:
        raise MachineError(f"there is no container {name}: {'; '.join(answers)}")
    if len(found) > 1:
        raise MachineError(f"both Docker and Podman have a container {name}; write docker:{name} or podman:{name}")
    return next(iter(found.values()))
