"""The controller's flags. As with any Ryu app, their values are in os-ken's CONF."""

import runpy
from argparse import SUPPRESS, ArgumentParser, BooleanOptionalAction
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

import os_ken.base.app_manager  # registers os-ken's own options
import os_ken.topology.switches  # noqa: F401 (and those of its app that finds links)
from os_ken import cfg
from os_ken.cfg import CONF

from secvne_ctl.control.loss import DEFAULT_THRESHOLD
from secvne_ctl.embedding import DEFAULT_SOLVER, DEFAULT_TIME_LIMIT, SOLVERS
from secvne_ctl.sockets import LOOPBACK, OPENFLOW_PORT, REST_PORT, StartupError
from secvne_ctl.spec import DEFAULT_SUBSTRATE

__all__ = ["CONF", "parse"]

CONF.register_opts(
    [
        cfg.MultiStrOpt("app"),
        cfg.ListOpt("app_lists", default=[]),
        cfg.StrOpt("substrate", default=str(DEFAULT_SUBSTRATE)),
        cfg.StrOpt("solver", default=DEFAULT_SOLVER, choices=SOLVERS),
        cfg.FloatOpt("time_limit", default=DEFAULT_TIME_LIMIT, min=0.001, max=86400),
        cfg.FloatOpt("loss_threshold", default=100 * DEFAULT_THRESHOLD, min=0.1, max=100),
        cfg.StrOpt("wsapi_host", default=LOOPBACK),
        cfg.IntOpt("wsapi_port", default=REST_PORT),
        *map(cfg.StrOpt, ("state", "wsapi_cert", "wsapi_key", "log_file", "pid_file")),
        *map(cfg.BoolOpt, ("verbose", "share_switches")),
    ]
)
CONF.set_default("ofp_listen_host", LOOPBACK)
CONF.set_default("ofp_tcp_listen_port", OPENFLOW_PORT)
CONF.set_default("ofp_ssl_listen_port", OPENFLOW_PORT)
# By default os-ken sends no echoes, and would never notice a switch that vanished without closing its connection.
CONF.set_default("echo_request_interval", 5)
CONF.set_default("maximum_unreplied_echo_requests", 3)

_FLAGS: dict[str, tuple[str | None, str]] = {
    "substrate": ("FILE", "default: three-clouds.yaml"),
    "state": ("DIR_OR_URL", "where networks and tokens are kept (default: $SECVNE_STATE, or ~/.local/state/secvne)"),
    "solver": ("NAME", f"{', '.join(SOLVERS)} (default: {DEFAULT_SOLVER})"),
    "time-limit": ("SECONDS", f"to solve one request (default: {DEFAULT_TIME_LIMIT:.0f})"),
    "loss-threshold": ("PERCENT", f"the steady loss that makes a link degraded (default: {100 * DEFAULT_THRESHOLD:g})"),
    "wsapi-host": ("ADDRESS", f"for REST (default: {LOOPBACK}; any other needs a token first)"),
    "wsapi-port": ("N", f"for REST (default: {REST_PORT})"),
    "wsapi-cert": ("FILE", "serve REST over TLS, with this certificate"),
    "wsapi-key": ("FILE", "its private key"),
    "ofp-listen-host": ("ADDRESS", f"for OpenFlow (default: {LOOPBACK})"),
    "ofp-tcp-listen-port": ("N", f"for OpenFlow (default: {OPENFLOW_PORT})"),
    "ofp-ssl-listen-port": ("N", f"for OpenFlow over TLS (default: {OPENFLOW_PORT})"),
    "ctl-cert": ("FILE", "serve OpenFlow over TLS alone, with this certificate"),
    "ctl-privkey": ("FILE", "its private key"),
    "ca-certs": ("FILE", "the authority of the switches' certificates"),
    "share-switches": (None, "leave rules alone that are not secvne's (default: if another app runs beside it)"),
    "observe-links": (None, "for apps that use ryu.topology"),
    "log-file": ("FILE", "log there too"),
    "pid-file": ("FILE", "write the process id there"),
    "verbose": (None, "log every event"),
}
_DROPPED = {
    "--ofp-switch-address-list": "let the switches call the controller",
    "--ofp-switch-connect-interval": "let the switches call the controller",
    "--enable-debugger": "it was for eventlet, and pdb works without it",
    **dict.fromkeys(("--log-dir", "--log-config-file", "--use-syslog"), "use --log-file, or collect standard error"),
    "--default-log-level": "use --verbose",
}


def parse(arguments: Sequence[str]) -> None:
    """os-ken's own parser would offer dozens of flags that do nothing here."""
    for flag in _DROPPED.keys() & {argument.partition("=")[0] for argument in arguments}:
        raise StartupError(f"{flag} is not supported; {_DROPPED[flag]}")
    parser = ArgumentParser(
        prog="ryu-manager", description="Runs Ryu applications on os-ken.", allow_abbrev=False, add_help=False
    )
    parser.add_argument("--user-flags", metavar="FILE", help="a Python file that registers more flags")
    added = _user_flags(parser, parser.parse_known_args(arguments)[0].user_flags)
    parser.add_argument("app", nargs="*", help="secvne_ctl.app, and any other by its module or its file")
    parser.add_argument("--app-lists", action="append", default=[], metavar="APPS", help="more, with commas between")
    parser.add_argument("--config-file", action="append", default=[], metavar="FILE", help="options under [DEFAULT]")
    for flag, (value, meaning) in _FLAGS.items():
        kind: dict[str, Any] = {"metavar": value} if value else {"action": BooleanOptionalAction}
        parser.add_argument(f"--{flag}", help=meaning, **kind)
    parser.add_argument("--version", action="version", version=f"ryu-manager (secvne {version('secvne')})")
    parser.add_argument("-h", "--help", action="help", help=SUPPRESS)
    given = vars(parser.parse_intermixed_args(arguments))

    try:
        files = [f"--config-file={file}" for file in given["config_file"]]
        CONF(files, project="ryu", default_config_files=[], default_config_dirs=[], use_env=False)
    except cfg.oslo_config.cfg.Error as error:
        raise StartupError(f"--config-file: {error}") from None
    for key, (name, group) in ({(name := flag.replace("-", "_")): (name, None) for flag in _FLAGS} | added).items():
        try:
            if given[key] is not None:
                CONF.set_override(name, given[key], group)
            (CONF[group] if group else CONF)[name]  # a bad value in a file shows only when it is read
        except ValueError as error:
            raise StartupError(f"--{key.replace('_', '-')}: {error}") from None
    apps = [app for some in (*given["app_lists"], *given["app"]) for app in some.split(",")] or CONF.app_lists
    if not apps:
        parser.error("name an app to run; ours is secvne_ctl.app")
    CONF.set_override("app", apps)
    for one, other in (("ctl_cert", "ctl_privkey"), ("wsapi_cert", "wsapi_key")):
        if bool(CONF[one]) != bool(CONF[other]):
            raise StartupError(f"--{one} and --{other} go together".replace("_", "-"))
    if not CONF.ctl_cert and (CONF.ca_certs or given["ofp_ssl_listen_port"]):
        raise StartupError("OpenFlow over TLS needs --ctl-cert and --ctl-privkey")


def _user_flags(parser: ArgumentParser, file: str | None) -> dict[str, tuple[str, str | None]]:
    """Adds the flags that the file registers. Returns each one's option and group."""
    known = {id(option) for option, _ in CONF._all_cli_opts()}
    try:
        if file:
            runpy.run_path(file)
    except Exception as error:  # it is the user's code
        raise StartupError(f"--user-flags: {file}: {error}") from None
    added = {}
    for option, group in CONF._all_cli_opts():
        if id(option) not in known:
            prefix = f"{group.name}-" if group else ""
            kind: dict[str, Any] = {"action": BooleanOptionalAction} if isinstance(option, cfg.BoolOpt) else {}
            flag = parser.add_argument(f"--{prefix}{option.name}", help=option.help, **kind)
            added[flag.dest] = option.dest, group.name if group else None
    return added
