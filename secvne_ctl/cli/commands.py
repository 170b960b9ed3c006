"""What each command does. A command prints its result, or raises an error for `main` to report."""

import json
from argparse import Namespace

from secvne_ctl.api.client import Client, Json
from secvne_ctl.cli import tables
from secvne_ctl.cli.simulate import plot
from secvne_ctl.embedding import embed, solver_named
from secvne_ctl.emulation.faults import Faults
from secvne_ctl.spec import SpecError, load_request, load_substrate


class NotWell(Exception):
    """A command has looked, and printed what it found to be wrong."""


def embed_request(args: Namespace) -> None:
    if args.radius and args.solver != "dvine":
        raise SpecError.at("--radius", None, "is for --solver dvine alone")
    substrate, request = load_substrate(args.substrate), load_request(args.request)
    embedding = embed(substrate, request, solver_named(args.solver, radius=args.radius), args.time_limit)
    _print(args, embedding.to_dict(), tables.embedding(embedding.to_dict()))
    if args.plot:
        plot(substrate, request.name, embedding, args.plot)


def submit(args: Namespace) -> None:
    # Read here, so that an error names the user's file.
    answer = Client(args.url).submit(load_request(args.request), args.dry_run)
    if args.dry_run:
        _print(
            args, answer, f"{answer['name']}: would fit; nothing was changed\n\n{tables.embedding(answer['embedding'])}"
        )
    else:
        _print(args, answer, tables.network(answer))


def list_networks(args: Namespace) -> None:
    items = Client(args.url).networks()
    _print(args, {"items": items}, tables.networks(items))


def show(args: Namespace) -> None:
    network = Client(args.url).network(args.name)
    _print(args, network, tables.network(network))


def delete(args: Namespace) -> None:
    problems = Client(args.url).delete(args.name)
    first = f"{args.name}: deleted" + (", but some of its rules are still to be removed" if problems else "")
    _print(args, {"name": args.name, "problems": problems}, "\n  ".join([first, *problems]))


def fail_over(args: Namespace) -> None:
    network = Client(args.url).fail_over(args.name, args.to)
    _print(args, network, tables.headline(network))


def trace(args: Namespace) -> None:
    way = Client(args.url).trace(args.name, args.source, args.target)
    _print(args, way, tables.trace(way))
    if not way["arrives"]:
        raise NotWell


def audit(args: Namespace) -> None:
    findings = Client(args.url).audit()
    _print(args, findings, tables.audit(findings))
    if not findings["ok"]:
        raise NotWell


def show_substrate(args: Namespace) -> None:
    substrate = Client(args.url).substrate()
    _print(args, substrate, tables.substrate(substrate))


def lab_up(args: Namespace) -> None:
    # Only this command needs Mininet, which imports on Linux alone.
    from secvne_ctl.emulation.lab import run_lab

    run_lab(load_substrate(args.topology), args.controller, Client(args.url), prompt=not args.no_cli)


def lab_cut(args: Namespace) -> None:
    print(Faults.of_running_lab().cut(args.a, args.b, args.silent))


def lab_kill(args: Namespace) -> None:
    print(Faults.of_running_lab().kill(args.name))


def lab_restore(_: Namespace) -> None:
    print(Faults.of_running_lab().restore())


def print_json(document: Json) -> None:
    print(json.dumps(document, indent=2))


def _print(args: Namespace, document: Json, text: str) -> None:
    if args.json:
        print_json(document)
    else:
        print(text)
