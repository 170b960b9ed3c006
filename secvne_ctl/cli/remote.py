"""The commands that call a controller."""

from argparse import Namespace

from secvne_ctl import spec
from secvne_ctl.cli import tables
from secvne_ctl.cli.output import NotWell, show_result
from secvne_ctl.client import Client


def client_of(args: Namespace) -> Client:
    return Client(args.url, args.token, args.ca_cert)


def submit(args: Namespace) -> None:
    if args.if_match and not args.update:
        raise spec.SpecError.at("--if-match", None, "is for --update alone")
    # Read here, so that an error names the user's file.
    client, request = client_of(args), spec.load_request(args.request)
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
