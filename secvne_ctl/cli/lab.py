"""The commands under `secvne lab`."""

from argparse import Namespace

from secvne_ctl import spec
from secvne_ctl.emulation.faults import Faults


def up(args: Namespace) -> None:
    # Only this command needs the REST client, and Mininet, which imports on Linux alone.
    from secvne_ctl.cli.remote import client_of
    from secvne_ctl.emulation.lab import run_lab

    run_lab(
        spec.load_substrate(args.topology),
        args.controller,
        client_of(args),
        prompt=not args.no_cli,
        bfd_ms=args.bfd_interval,
        shape=args.shape,
        single_homed=args.single_homed,
    )


def cut(args: Namespace) -> None:
    print(Faults.of_running_lab().cut(args.a, args.b, args.silent))


def kill(args: Namespace) -> None:
    print(Faults.of_running_lab().kill(args.name))


def restore(_: Namespace) -> None:
    print(Faults.of_running_lab().restore())
