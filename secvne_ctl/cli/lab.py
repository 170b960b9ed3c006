"""The commands under `secvne lab`."""

from argparse import Namespace

from secvne_ctl import spec
from secvne_ctl.emulation.faults import Faults


def up(args: Namespace) -> None:
    # Only this command needs the REST client, and Mininet, which imports on Linux alone.
    from secvne_ctl.cli.remote import client_of
    from secvne_ctl.emulation.clouds import Options
    from secvne_ctl.emulation.lab import run_lab

    options = Options(args.controller, args.bfd_interval, args.shape, args.single_homed)
    run_lab(spec.load_substrate(args.topology), client_of(args), options, prompt=not args.no_cli)


def cut(args: Namespace) -> None:
    print(Faults.of_running_lab().cut(args.a, args.b, args.silent))


def kill(args: Namespace) -> None:
    print(Faults.of_running_lab().kill(args.name))


def restore(_: Namespace) -> None:
    print(Faults.of_running_lab().restore())
