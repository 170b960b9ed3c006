"""The scenario file. Without one, or for what it leaves out, the paper's evaluation applies."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, Field, StrictStr

from secvne_ctl.embedding import SOLVERS
from secvne_ctl.model import Avail, Disjoint, Substrate
from secvne_ctl.simulation.trace import Arrival, is_trace, read_trace
from secvne_ctl.spec import Document, SpecError, load_substrate
from secvne_ctl.spec.errors import Fault, quoted, suggestion
from secvne_ctl.spec.fields import (
    Amount,
    AvailMode,
    Bandwidth,
    ByName,
    Delay,
    Level,
    Name,
    OrNoKeys,
    Seconds,
    Spec,
    Text,
    Weight,
    one_of,
    read_pair,
    whole_number,
)
from secvne_ctl.spec.limits import REQUEST, SUBSTRATE
from secvne_ctl.spec.quantities import read_number
from secvne_ctl.spec.topology.generator import CLOUDS, LEVELS, MODELS

FULL = {"substrates": 20, "requests": 2000}

_OWN_SOLVER = re.compile(r"[\w.]+:[\w.]+")


def _read_share(value: object) -> float:
    text = str(value).strip()
    return read_number(text[:-1]) / 100 if text.endswith("%") else read_number(value)


def _read_range(value: object) -> object:
    return read_pair(value) if isinstance(value, list | tuple) else (value, value)


def _ascending(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("give the least first, then the most")
    return pair


def _known_solver(name: str) -> str:
    if name not in SOLVERS and not _OWN_SOLVER.fullmatch(name):
        raise ValueError(f"expected one of {', '.join(SOLVERS)}, or module:function, not {quoted(name)}")
    return name


def _by_name(given: Any) -> Any:
    names = [given] if isinstance(given, str) else given
    return dict.fromkeys(names) if isinstance(names, list) and all(isinstance(n, str) for n in names) else given


Share = Annotated[float, Field(ge=0, le=1), BeforeValidator(_read_share)]
Count = Annotated[int, whole_number(1, 10**7)]
Seed = Annotated[int, whole_number(0, 2**63)]
_Range = BeforeValidator(_read_range), AfterValidator(_ascending)
_Several = BeforeValidator(lambda value: value if isinstance(value, list | tuple) else [value]), Field(min_length=1)


class Topology(Spec):
    models: Annotated[list[Annotated[str, one_of({model: model for model in MODELS})]], *_Several] = list(MODELS)
    nodes: Annotated[int, whole_number(1, SUBSTRATE.nodes)] = 25
    probability: Annotated[Share, Field(gt=0)] | None = None
    delays: bool = False


_Size = Annotated[int, whole_number(1, REQUEST.nodes)]


class Workload(Spec):
    rate: Level = 0.04
    lifetime: Seconds = 1000.0
    nodes: Annotated[tuple[_Size, _Size], *_Range] = (2, 4)
    probability: Annotated[Share, Field(gt=0)] = 0.5
    cpu: Annotated[tuple[Amount, Amount], *_Range] = (10.0, 20.0)
    bw: Annotated[tuple[Bandwidth, Bandwidth], *_Range] = (10.0, 20.0)
    split: bool = True


class Config(Spec):
    solver: Annotated[StrictStr, AfterValidator(_known_solver)] = "milp"
    secure: Share = 0.0
    levels: Annotated[list[Level], *_Several] = list(LEVELS[1:])
    replicated: Share = 0.0
    avail: Annotated[list[AvailMode], *_Several] = [Avail.SAME_CLOUD, Avail.OTHER_CLOUD]
    disjoint: Annotated[Disjoint, one_of({level.value: level for level in Disjoint})] | None = None
    confined: Share = 0.0
    clouds: Annotated[list[Name], *_Several] = ["trusted", "private"]
    trusted: Share = 0.0
    bounded: Share = 0.0
    max_delay: Annotated[tuple[Delay, Delay], *_Range] = (10.0, 30.0)
    detour: Share = 0.0
    radius: Level | None = None
    effort: Count | None = 500
    time_limit: Seconds | None = None


class Failures(Spec):
    """How many of each kind strike in a unit of time, anywhere in the substrate."""

    link: Weight = 0.004
    switch: Weight = 0.001
    cloud: Weight = 0.0002
    repair: Seconds = 50.0


class ScenarioSpec(Spec):
    seed: Seed = 0
    substrates: Count | None = None
    requests: Count | None = None
    substrate: Text | None = None
    topology: Annotated[Topology, OrNoKeys] = Topology()
    trace: Text | None = None
    workload: Annotated[Workload, OrNoKeys] = Workload()
    configs: Annotated[dict[Name, Annotated[Config, OrNoKeys]], ByName, BeforeValidator(_by_name)] = {}
    failures: Annotated[Failures, OrNoKeys] = Failures()


PAPER: Mapping[str, Config] = {
    "NS+NA": Config(),
    "10S+NA": Config(secure=0.1),
    "20S+NA": Config(secure=0.2),
    "NS+10A": Config(replicated=0.1),
    "NS+20A": Config(replicated=0.2),
    "20S+20A": Config(secure=0.2, replicated=0.2),
    "D-ViNE": Config(solver="dvine"),
}

PROTECTION: Mapping[str, Config] = {"avail 0": Config(solver="heuristic")} | {
    f"avail {avail.value}, {level}": Config(solver="heuristic", replicated=1, avail=[avail], disjoint=level)
    for avail in (Avail.SAME_CLOUD, Avail.OTHER_CLOUD)
    for level in Disjoint
}
_PROTECTION_WORKLOAD = Workload(rate=0.01)
"""Light enough for every level to find room, so that they are compared on the same requests."""


@dataclass(frozen=True)
class Scenario:
    seed: int
    substrates: int
    requests: int
    substrate: Substrate | Topology
    workload: Sequence[Arrival] | Workload
    configs: Mapping[str, Config]
    failures: Failures | None
    folder: Path
    """Where an own solver's module is looked for first."""


def load_scenario(
    path: Path | None, configs: Sequence[str] = (), failures: bool = False, **given: int | None
) -> Scenario:
    """`given` overrules the file's `seed`, `substrates` and `requests`. A trace passes for a scenario too."""
    document = Document.load(path or {}, SUBSTRATE)
    folder, replayed = path.parent if path else Path(), is_trace(document)
    spec = ScenarioSpec() if replayed else document.read(ScenarioSpec, _faults)
    trace = document if replayed else spec.trace and Document.load(folder / spec.trace, SUBSTRATE)
    substrate, arrivals = read_trace(trace) if trace else (None, ())
    if spec.substrate:
        substrate = load_substrate(folder / spec.substrate)

    study = failures and not spec.configs and not trace
    workload = _PROTECTION_WORKLOAD if study and "workload" not in spec.model_fields_set else spec.workload
    usual = PROTECTION if study else {"heuristic": Config(solver="heuristic")} if trace else PAPER
    offered = {name: _completed(name, config) for name, config in spec.configs.items()} or usual
    scenario = Scenario(
        seed=spec.seed,
        substrates=spec.substrates or (1 if arrivals and substrate else 4),
        requests=spec.requests or len(arrivals) or 500,
        substrate=substrate or spec.topology,
        workload=arrivals or workload,
        configs=dict(_chosen(name, offered) for name in configs) or offered,
        failures=spec.failures if failures or "failures" in spec.model_fields_set else None,
        folder=folder.resolve(),
    )
    if (unfit := document.error(_idle_demands(scenario))).problems:
        raise unfit
    overruled: dict[str, Any] = {key: value for key, value in given.items() if value is not None}
    return replace(scenario, **overruled)


def _faults(spec: ScenarioSpec) -> Iterator[Fault]:
    for one, other in (("substrate", "topology"), ("trace", "workload")):
        if {one, other} <= spec.model_fields_set:
            yield (other,), f"has no effect beside {one}; keep one of the two"
    for name, config in spec.configs.items():
        if not config.model_fields_set and not _named(name):
            yield (
                ("configs", name),
                f"has no settings, and is none of the paper's{suggestion(name, [*PAPER, *SOLVERS])}",
            )
        elif config.radius and config.solver != "dvine" and (_named(name) or config).solver != "dvine":
            yield ("configs", name, "radius"), "is for the solver dvine alone"
        for key, share in (("clouds", "confined"), ("max_delay", "bounded")):
            if key in config.model_fields_set and share not in config.model_fields_set:
                yield ("configs", name, key), f"has no effect without {share}, the share that asks for it"


def _idle_demands(scenario: Scenario) -> Iterator[Fault]:
    """Demands that mean nothing on the scenario's substrates."""
    offered = scenario.substrate
    clouds, has_delays = (
        (CLOUDS, offered.delays) if isinstance(offered, Topology) else (offered.clouds, offered.has_delays)
    )
    for name, config in scenario.configs.items():
        if config.bounded and not has_delays:
            yield ("configs", name, "bounded"), "no link has a delay; give them one, or write topology: {delays: true}"
        for cloud in config.clouds if config.confined else ():
            if cloud not in clouds:
                key = "clouds" if "clouds" in config.model_fields_set else "confined"
                yield ("configs", name, key), f"no cloud {quoted(cloud)}{suggestion(cloud, clouds) or '; set clouds'}"


def _named(name: str) -> Config | None:
    """One of the paper's configurations, or a solver by itself."""
    if name in SOLVERS or _OWN_SOLVER.fullmatch(name):
        return Config(solver=name)
    return next((config for known, config in PAPER.items() if known.lower() == name.lower()), None)


def _completed(name: str, config: Config) -> Config:
    return (_named(name) or config).model_copy(update={key: getattr(config, key) for key in config.model_fields_set})


def _chosen(name: str, offered: Mapping[str, Config]) -> tuple[str, Config]:
    name = name if name in offered else next((k for k in (*offered, *PAPER) if k.lower() == name.lower()), name)
    if config := offered.get(name) or _named(name):
        return name, config
    known = f" (known: {'; '.join(offered)}; a solver's name, or module:function)"
    raise SpecError.at("--config", None, f"no configuration {quoted(name)}{suggestion(name, offered) or known}")
