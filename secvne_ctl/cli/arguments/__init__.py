"""The arguments of the `secvne` command."""

from argparse import ArgumentParser
from importlib.metadata import version

from secvne_ctl.cli.arguments import machines, offline, remote, store


def parser() -> ArgumentParser:
    secvne = ArgumentParser(
        prog="secvne",
        description="Secure virtual networks across several clouds.",
        epilog="Exit codes: 0 done, 1 refused, not found or not well, 2 bad input, 3 failed for another reason.",
    )
    secvne.add_argument("--version", action="version", version=f"secvne {version('secvne')}")
    top = secvne.add_subparsers(required=True, metavar="COMMAND")
    for group in (offline, remote, store, machines):
        group.add_to(top)
    return secvne
