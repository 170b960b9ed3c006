"""The arguments of the `secvne` command."""

import contextlib
import os
from argparse import ArgumentParser, ArgumentTypeError, Namespace, _SubParsersAction
from collections.abc import Callable
from importlib.metadata import version
from ipaddress import IPv4Address
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, PositiveInt, TypeAdapter, ValidationError

from secvne_ctl.api.client import DEFAULT_URL
from secvne_ctl.cli import commands, files, simulate
from secvne_ctl.embedding import DEFAULT_SOLVER, DEFAULT_TIME_LIMIT, SOLVERS
from secvne_ctl.model import Side
from secvne_ctl.spec import DEFAULT_SUBSTRATE
from secvne_ctl.spec.fields import Amount, Bandwidth, Level, Seconds, complaint, whole_number
from secvne_ctl.spec.topology.generator import MODELS
from secvne_ctl.spec.topology.importer import Defaults
from secvne_ctl.startup import LOOPBACK, OPENFLOW_PORT


def parser() -> ArgumentParser:
    secvne = ArgumentParser(
        prog="secvne",
        description="Secure virtual networks across several clouds.",
        epilog="Exit codes: 0 done, 1 rejected, not found or not well, 2 bad input, 3 failed for another reason.",
    )
    secvne.add_argument("--version", action="version", version=f"secvne {version('secvne')}")
    top = secvne.add_subparsers(required=True, metavar="COMMAND")

    as_json = ArgumentParser(add_help=False)
    as_json.add_argument("--json", action="store_true", help="print JSON instead of tables")
    rest = ArgumentParser(add_help=False)
    url = os.environ.get("SECVNE_URL") or DEFAULT_URL
    rest.add_argument("--url", default=url, help=f"the controller's REST API (default: $SECVNE_URL, or {DEFAULT_URL})")
    named = ArgumentParser(add_help=False, parents=[as_json, rest])
    named.add_argument("name", metavar="NAME", help="the network")

    embed = _add(top, "embed", commands.embed_request, "embed one request, without a controller", as_json)
    embed.add_argument("substrate", metavar="SUBSTRATE", help="a YAML, JSON or policy file")
    embed.add_argument("request", metavar="REQUEST", help="a YAML, JSON or policy file")
    embed.add_argument("--solver", choices=SOLVERS, default=DEFAULT_SOLVER, help="default: %(default)s")
    embed.add_argument(
        "--time-limit",
        type=_value(Seconds),
        default=DEFAULT_TIME_LIMIT,
        metavar="SECONDS",
        help="default: %(default).0f",
    )
    embed.add_argument("--radius", type=_value(Level), metavar="R", help="for dvine (default: no limit)")
    embed.add_argument("--plot", type=_picture, metavar="FILE", help="draw the embedding, as PNG, SVG or PDF")

    _add_file_commands(top, as_json)
    _add_simulate(top)

    submit = _add(top, "submit", commands.submit, "ask the controller for a network", as_json, rest)
    submit.add_argument("request", metavar="REQUEST", help="a YAML, JSON or policy file")
    submit.add_argument("--dry-run", action="store_true", help="only show where it would go")
    _add(top, "list", commands.list_networks, "list the networks", as_json, rest)
    _add(top, "show", commands.show, "show a network's state, places, paths, ports and history", named)
    _add(top, "delete", commands.delete, "delete a network", named)
    failover = _add(top, "failover", commands.fail_over, "move a network's traffic to its other side", named)
    failover.add_argument("--to", choices=[str(side) for side in Side], help="move it to this side, unless it is there")
    trace = _add(top, "trace", commands.trace, "show a packet's way between two hosts", named)
    trace.add_argument("source", metavar="HOST", help="the sender")
    trace.add_argument("target", metavar="HOST", help="the receiver")
    _add(top, "audit", commands.audit, "compare what the switches hold with what they should", as_json, rest)
    _add(top, "substrate", commands.show_substrate, "show the substrate's use and health", as_json, rest)

    lab = top.add_parser("lab", help="the emulated clouds").add_subparsers(required=True, metavar="COMMAND")
    up = _add(lab, "up", commands.lab_up, "emulate a substrate in Mininet (needs root)", rest)
    up.add_argument("--topology", default=DEFAULT_SUBSTRATE, metavar="FILE", help="default: three-clouds.yaml")
    up.add_argument("--no-cli", action="store_true", help="run until SIGINT or SIGTERM, without the Mininet prompt")
    up.add_argument(
        "--controller",
        type=_endpoint,
        default=f"{LOOPBACK}:{OPENFLOW_PORT}",
        metavar="IP:PORT",
        help="where the switches connect (default: %(default)s)",
    )
    cut = _add(lab, "cut", commands.lab_cut, "cut the link between two switches")
    cut.add_argument("a", metavar="SWITCH")
    cut.add_argument("b", metavar="SWITCH")
    cut.add_argument("--silent", action="store_true", help="drop its frames, and leave its carrier up")
    kill = _add(lab, "kill", commands.lab_kill, "stop a switch, or all those of a cloud")
    kill.add_argument("name", metavar="SWITCH_OR_CLOUD")
    _add(lab, "restore", commands.lab_restore, "undo every cut and kill")
    return secvne


def _add_file_commands(top: "_SubParsersAction[ArgumentParser]", as_json: ArgumentParser) -> None:
    check = _add(top, "check", files.check, "validate substrates and requests, without solving", as_json)
    check.add_argument("files", nargs="+", metavar="FILE")
    check.add_argument("--as", dest="kind", choices=["request", "substrate"], help="default: what each looks like")

    out = ArgumentParser(add_help=False)
    out.add_argument("-o", "--out", metavar="FILE", help="YAML, or JSON by its name (default: standard output)")
    out.add_argument("--force", action="store_true", help="replace that file if it exists")

    load = _add(top, "import", files.import_file, "make a substrate of a GML, GraphML or GT-ITM file", out)
    load.add_argument("file", metavar="FILE")
    for flag, kind, what in (
        ("cpu", Amount, "switches"),
        ("bw", Bandwidth, "links"),
        ("sec", Level, "switches and links"),
        ("trust", Level, "clouds"),
    ):
        about = f"for {what} that have none (default: %(default)s)"
        load.add_argument(f"--{flag}", type=_value(kind), default=getattr(Defaults, flag), metavar="N", help=about)
    load.add_argument("--cloud-by", metavar="ATTRIBUTE", help="a cloud for each value of it, such as Country")

    generate = _add(top, "generate", files.generate_file, "make one of the paper's random substrates", out)
    generate.add_argument("model", nargs="?", choices=MODELS, default="random", help="default: %(default)s")
    generate.add_argument("--nodes", type=_value(PositiveInt), default=25, metavar="N", help="default: %(default)s")
    generate.add_argument("--seed", type=int, default=0, metavar="K", help="default: %(default)s")
    density = generate.add_mutually_exclusive_group()
    density.add_argument(
        "--probability",
        type=_value(Annotated[float, Field(gt=0, le=1)]),
        metavar="P",
        help="of a link between two switches (default: 0.25 to 0.3 for random, 0.5 for waxman)",
    )
    density.add_argument("--degree", type=_value(Level), metavar="D", help="the links of a switch, on average")


def _add_simulate(top: "_SubParsersAction[ArgumentParser]") -> None:
    run = _add(top, "simulate", simulate.simulate, "simulate requests that arrive and leave, and plot the results")
    count, seed = (_value(Annotated[int, whole_number(*span)]) for span in ((1, 10**7), (0, 2**63)))
    run.add_argument(
        "scenario", nargs="?", type=Path, metavar="SCENARIO", help="or a trace (default: the paper's setup)"
    )
    run.add_argument("--out", required=True, type=Path, metavar="DIR", help="runs that it has already are not repeated")
    run.add_argument(
        "--config", action="append", default=[], metavar="NAME", help="only these; also a solver, or module:function"
    )
    run.add_argument("--substrates", type=count, metavar="N", help="runs of each configuration (default: 4)")
    run.add_argument("--requests", type=count, metavar="N", help="in each run (default: 500)")
    run.add_argument("--seed", type=seed, metavar="K", help="default: 0")
    run.add_argument("--full", action="store_true", help="the paper's size: 20 substrates of 2,000 requests")
    run.add_argument("--failures", action="store_true", help="inject failures, and compare the levels of protection")
    where = run.add_mutually_exclusive_group()
    where.add_argument("--workers", type=count, metavar="N", help="default: one for each core")
    where.add_argument("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")


def _add(
    to: "_SubParsersAction[ArgumentParser]",
    name: str,
    command: Callable[[Namespace], None],
    summary: str,
    *parents: ArgumentParser,
) -> ArgumentParser:
    added = to.add_parser(name, help=summary, description=summary, parents=parents)
    added.set_defaults(command=command)
    return added


def _value(kind: Any) -> Callable[[str], Any]:
    """Reads a flag as a file's field of that kind is read."""

    def read(text: str) -> Any:
        try:
            return TypeAdapter(kind).validate_python(text)
        except ValidationError as error:
            raise ArgumentTypeError(complaint(error.errors()[0])) from None

    return read


def _picture(text: str) -> Path:
    if Path(text).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ArgumentTypeError(f"expected a name that ends in .png, .svg or .pdf, not {text!r}")
    return Path(text)


def _endpoint(text: str) -> tuple[str, int]:
    address, _, port = text.rpartition(":")
    with contextlib.suppress(ValueError):
        if 0 < int(port) < 2**16:
            return str(IPv4Address(address)), int(port)
    raise ArgumentTypeError(f"expected an address such as {LOOPBACK}:{OPENFLOW_PORT}, not {text!r}")
