"""The controller's flags. As with any Ryu app, their values are in os-ken's CONF."""

from argparse import ArgumentParser
from collections.abc import Sequence
from importlib.metadata import version

import os_ken.base.app_manager  # noqa: F401 (registers os-ken's own options)
from os_ken import cfg
from os_ken.cfg import CONF

from secvne_ctl.embedding import DEFAULT_SOLVER, DEFAULT_TIME_LIMIT, SOLVERS
from secvne_ctl.spec import DEFAULT_SUBSTRATE
from secvne_ctl.startup import LOOPBACK, OPENFLOW_PORT, REST_PORT, StartupError

__all__ = ["CONF", "parse"]

CONF.register_opts(
    [
        cfg.MultiStrOpt("app"),
        cfg.StrOpt("substrate", default=str(DEFAULT_SUBSTRATE)),
        cfg.StrOpt("state"),
        cfg.IntOpt("wsapi_port", default=REST_PORT),
        cfg.StrOpt("solver", default=DEFAULT_SOLVER),
        cfg.FloatOpt("time_limit", default=DEFAULT_TIME_LIMIT, min=0.001, max=86400),
        cfg.BoolOpt("verbose"),
    ]
)
CONF.set_default("ofp_listen_host", LOOPBACK)
CONF.set_default("ofp_tcp_listen_port", OPENFLOW_PORT)
# By default os-ken sends no echoes, and would never notice a switch that vanished without closing its connection.
CONF.set_default("echo_request_interval", 5)
CONF.set_default("maximum_unreplied_echo_requests", 3)


def parse(arguments: Sequence[str]) -> None:
    """os-ken's own parser would offer dozens of flags that do nothing here, those for TLS among them."""
    parser = ArgumentParser(prog="ryu-manager", description="Runs Ryu applications on os-ken.", allow_abbrev=False)
    parser.add_argument("app", nargs="+", help="the app to run: secvne_ctl.app")
    parser.add_argument("--substrate", metavar="FILE", help="default: three-clouds.yaml")
    parser.add_argument(
        "--state", metavar="DIR_OR_URL", help="where networks are kept (default: ~/.local/state/secvne)"
    )
    parser.add_argument("--wsapi-port", type=int, metavar="N", help=f"for REST on {LOOPBACK} (default: {REST_PORT})")
    parser.add_argument("--ofp-tcp-listen-port", type=int, metavar="N", help=f"for OpenFlow (default: {OPENFLOW_PORT})")
    parser.add_argument("--ofp-listen-host", metavar="ADDRESS", help=f"for OpenFlow (default: {LOOPBACK})")
    parser.add_argument("--solver", choices=SOLVERS, help=f"default: {DEFAULT_SOLVER}")
    parser.add_argument(
        "--time-limit", type=float, metavar="SECONDS", help=f"to solve one request (default: {DEFAULT_TIME_LIMIT:.0f})"
    )
    parser.add_argument("--verbose", action="store_true", help="log every event")
    parser.add_argument("--version", action="version", version=f"ryu-manager (secvne {version('secvne')})")
    for name, value in vars(parser.parse_intermixed_args(arguments)).items():
        try:
            if value is not None:
                CONF.set_override(name, value)
        except ValueError as error:
            raise StartupError(f"--{name.replace('_', '-')}: {error}") from None
