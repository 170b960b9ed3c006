"""What each command does. A command prints its result, or raises an error for `main` to report."""

import json
from argparse import Namespace

from secvne_ctl.cli import tables
from secvne_ctl.client import Client, Json
from secvne_ctl.embedding import embed, solver_named
from secvne_ctl.emulation.faults import Faults
from secvne_ctl.model.readers import described
from secvne_ctl.spec import SpecError, load_request, load_substrate


class NotWell(Exception):
    """A command has looked, and printed what it found to be wrong."""


class Failed(Exception):
    """The message says why."""


def embed_request(args: Namespace) -> None:
    if args.radius and args.solver != "dvine":
        raise SpecError.at("--radius", None, "is for --solver dvine alone")
    substrate, request = load_substrate(args.substrate), load_request(args.request)
    embedding = embed(substrate, request, solver_named(args.solver, radius=args.radius), args.time_limit)
    shown = described(substrate, embedding)
    show_result(args, shown["embedding"] | {key: shown[key] for key in ("readers", "warnings")}, tables.placed(shown))
    if args.plot:
        # matplotlib is slow to load.
        from secvne_ctl.figures import save
        from secvne_ctl.figures.embedding import draw

        try:
            save(draw(substrate, request.name, embedding), args.plot)
        except OSError as error:
            raise SpecError.at(str(args.plot), None, f"cannot write the file: {error.strerror}") from None


def client_of(args: Namespace) -> Client:
    return Client(args.url, args.token, args.ca_cert)


def submit(args: Namespace) -> None:
    if args.if_match and not args.update:
        raise SpecError.at("--if-match", None, "is for --update alone")
    # Read here, so that an error names the user's file.
    client, request = client_of(args), load_request(args.request)
    answer = (
        client.update(request, args.dry_run, args.if_match) if args.update else client.submit(request, args.dry_run)
    )
    if args.dry_run:
        show_result(args, answer, tables.preview(answer))
    else:
        show_result(args, answer, tables.network(answer))


def list_networks(args: Namespace) -> None:
    items = client_of(args).networks()
    show_result(args, {"items": items}, tables.networks(items))


def show(args: Namespace) -> None:
    client = client_of(args)
    network = client.network(args.name) | {"traffic": client.traffic(args.name)}
    show_result(args, network, tables.network(network))


def delete(args: Namespace) -> None:
    problems = client_of(args).delete(args.name)
    first = f"{args.name}: deleted" + (", but some of its rules are still to be removed" if problems else "")
    show_result(args, {"name": args.name, "problems": problems}, "\n  ".join([first, *problems]))


def fail_over(args: Namespace) -> None:
    network = client_of(args).fail_over(args.name, args.to)
    show_result(args, network, tables.failover(network))


def trace(args: Namespace) -> None:
    way = client_of(args).trace(
        args.name, args.source, args.target, args.protocol or ("tcp" if args.port else None), args.port
    )
    show_result(args, way, tables.trace(way))
    if not way["arrives"]:
        raise NotWell


def audit(args: Namespace) -> None:
    findings = client_of(args).audit()
    show_result(args, findings, tables.audit(findings))
    if not findings["ok"]:
        raise NotWell


def show_substrate(args: Namespace) -> None:
    substrate = client_of(args).substrate()
    show_result(args, substrate, tables.substrate(substrate))


def reload(args: Namespace) -> None:
    outcome = client_of(args).reload(args.dry_run)
    show_result(args, outcome, tables.reload(outcome, args.dry_run))
    if outcome["stuck"]:
        raise NotWell


def drain(args: Namespace) -> None:
    outcome = client_of(args).drain(args.name, args.ending)
    show_result(args, outcome, tables.drain(outcome, args.ending))
    if outcome["stuck"]:
        raise NotWell


def lab_up(args: Namespace) -> None:
    # Only this command needs Mininet, which imports on Linux alone.
    from secvne_ctl.emulation.lab import run_lab

    run_lab(
        load_substrate(args.topology),
        args.controller,
        client_of(args),
        prompt=not args.no_cli,
        bfd_ms=args.bfd_interval,
        shape=args.shape,
        single_homed=args.single_homed,
    )


def lab_cut(args: Namespace) -> None:
    print(Faults.of_running_lab().cut(args.a, args.b, args.silent))


def lab_kill(args: Namespace) -> None:
    print(Faults.of_running_lab().kill(args.name))


def lab_restore(_: Namespace) -> None:
    print(Faults.of_running_lab().restore())


def print_json(document: Json) -> None:
    print(json.dumps(document, indent=2))


def show_result(args: Namespace, document: Json, text: str) -> None:
    if args.json:
        print_json(document)
    else:
        print(text)
