"""The `secvne` command: its arguments, and its exit codes."""

import contextlib
import gc
import os
import signal
import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace, _SubParsersAction
from collections.abc import Callable, Sequence
from enum import IntEnum
from importlib.metadata import version
from ipaddress import IPv4Address

from secvne_ctl.api.client import DEFAULT_URL, Json, Refused, Unreachable
from secvne_ctl.cli import commands
from secvne_ctl.embedding import DEFAULT_SOLVER, DEFAULT_TIME_LIMIT, SOLVERS, SolverError
from secvne_ctl.emulation.faults import NoSuchTarget
from secvne_ctl.emulation.system import LabError
from secvne_ctl.model import Rejected, Side
from secvne_ctl.spec import DEFAULT_SUBSTRATE, SpecError
from secvne_ctl.startup import LOOPBACK, OPENFLOW_PORT


class Exit(IntEnum):
    DONE = 0
    REFUSED = 1
    BAD_INPUT = 2
    FAILED = 3


def main(arguments: Sequence[str] | None = None) -> int:
    # Python would hold back a Ctrl-C until the solver returns.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    try:
        code = run(sys.argv[1:] if arguments is None else arguments)
        sys.stdout.flush()
    except BrokenPipeError:
        # As in `secvne list | head`. There is nobody left to tell, and Python must not flush again.
        os._exit(128 + signal.SIGPIPE)
    # Collecting all the libraries on the way out would keep a core busy, just as a fault is being dealt with.
    gc.freeze()
    return code


def run(arguments: Sequence[str]) -> Exit:
    args = _parser().parse_args(arguments)
    try:
        args.command(args)
    except SpecError as error:
        return _report(args, Exit.BAD_INPUT, str(error))
    except NoSuchTarget as error:
        return _report(args, Exit.BAD_INPUT, f"secvne: {error}")
    except commands.NotWell:
        return Exit.REFUSED
    except Rejected as rejection:
        return _report(args, Exit.REFUSED, f"rejected: {rejection}", rejection.to_dict())
    except Refused as refusal:
        status = refusal.problem["status"]
        code = Exit.REFUSED if status in (404, 409) else Exit.BAD_INPUT if status < 500 else Exit.FAILED
        return _report(
            args, code, f"{'rejected' if 'proven' in refusal.problem else 'secvne'}: {refusal}", refusal.problem
        )
    except (Unreachable, SolverError, LabError) as error:
        return _report(args, Exit.FAILED, f"secvne: {error}")
    return Exit.DONE


def _report(args: Namespace, code: Exit, message: str, document: Json | None = None) -> Exit:
    if document and args.json:
        commands.print_json(document)
    else:
        print(message, file=sys.stderr)
    return code


def _parser() -> ArgumentParser:
    parser = ArgumentParser(
        prog="secvne",
        description="Secure virtual networks across several clouds.",
        epilog="Exit codes: 0 done, 1 rejected, not found or not well, 2 bad input, 3 failed for another reason.",
    )
    parser.add_argument("--version", action="version", version=f"secvne {version('secvne')}")
    top = parser.add_subparsers(required=True, metavar="COMMAND")

    as_json = ArgumentParser(add_help=False)
    as_json.add_argument("--json", action="store_true", help="print JSON instead of tables")
    rest = ArgumentParser(add_help=False)
    url = os.environ.get("SECVNE_URL") or DEFAULT_URL
    rest.add_argument("--url", default=url, help=f"the controller's REST API (default: $SECVNE_URL, or {DEFAULT_URL})")
    named = ArgumentParser(add_help=False, parents=[as_json, rest])
    named.add_argument("name", metavar="NAME", help="the network")

    embed = _add(top, "embed", commands.embed_request, "embed one request, without a controller", as_json)
    embed.add_argument("substrate", metavar="SUBSTRATE", help="a YAML or JSON file")
    embed.add_argument("request", metavar="REQUEST", help="a YAML or JSON file")
    embed.add_argument("--solver", choices=SOLVERS, default=DEFAULT_SOLVER, help="default: %(default)s")
    embed.add_argument(
        "--time-limit", type=_seconds, default=DEFAULT_TIME_LIMIT, metavar="SECONDS", help="default: %(default).0f"
    )

    submit = _add(top, "submit", commands.submit, "ask the controller for a network", as_json, rest)
    submit.add_argument("request", metavar="REQUEST", help="a YAML or JSON file")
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
    return parser


def _add(
    to: "_SubParsersAction[ArgumentParser]",
    name: str,
    command: Callable[[Namespace], None],
    summary: str,
    *parents: ArgumentParser,
) -> ArgumentParser:
    parser = to.add_parser(name, help=summary, description=summary, parents=parents)
    parser.set_defaults(command=command)
    return parser


def _seconds(text: str) -> float:
    with contextlib.suppress(ValueError):
        if float(text) > 0:
            return float(text)
    raise ArgumentTypeError(f"expected a number above 0, not {text!r}")


def _endpoint(text: str) -> tuple[str, int]:
    address, _, port = text.rpartition(":")
    with contextlib.suppress(ValueError):
        if 0 < int(port) < 2**16:
            return str(IPv4Address(address)), int(port)
    raise ArgumentTypeError(f"expected an address such as {LOOPBACK}:{OPENFLOW_PORT}, not {text!r}")
