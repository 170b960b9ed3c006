"""The commands that need no controller."""

from argparse import ArgumentParser, ArgumentTypeError
from pathlib import Path

from secvne_ctl.cli.arguments.shared import Commands, add, as_json, value
from secvne_ctl.defaults import DEFAULT_SOLVER, DEFAULT_TIME_LIMIT, GENERATOR_MODELS, IMPORT_DEFAULTS, SOLVERS


def add_to(top: Commands) -> None:
    embed = add(top, "embed", "cli.embed:embed_request", "embed one request, without a controller", as_json())
    embed.add_argument("substrate", metavar="SUBSTRATE", help="a YAML, JSON or policy file")
    embed.add_argument("request", metavar="REQUEST", help="a YAML, JSON or policy file")
    embed.add_argument("--solver", choices=SOLVERS, default=DEFAULT_SOLVER, help="default: %(default)s")
    embed.add_argument(
        "--time-limit",
        type=value("spec.fields:Seconds"),
        default=DEFAULT_TIME_LIMIT,
        metavar="SECONDS",
        help="default: %(default).0f",
    )
    embed.add_argument("--radius", type=value("spec.fields:Level"), metavar="R", help="for dvine (default: no limit)")
    embed.add_argument("--plot", type=_picture, metavar="FILE", help="draw the embedding, as PNG, SVG or PDF")

    _add_file_commands(top)
    _add_simulate(top)


def _add_file_commands(top: Commands) -> None:
    check = add(top, "check", "cli.files:check", "validate substrates and requests, without solving", as_json())
    check.add_argument("files", nargs="+", metavar="FILE")
    check.add_argument("--as", dest="kind", choices=["request", "substrate"], help="default: what each looks like")

    out = ArgumentParser(add_help=False)
    out.add_argument("-o", "--out", metavar="FILE", help="YAML, or JSON by its name (default: standard output)")
    out.add_argument("--force", action="store_true", help="replace that file if it exists")

    _add_import(top, out)

    generate = add(top, "generate", "cli.files:generate_file", "make one of the paper's random substrates", out)
    generate.add_argument("model", nargs="?", choices=GENERATOR_MODELS, default="random", help="default: %(default)s")
    generate.add_argument(
        "--nodes", type=value("cli.values:Nodes"), default=25, metavar="N", help="default: %(default)s"
    )
    generate.add_argument("--seed", type=int, default=0, metavar="K", help="default: %(default)s")
    generate.add_argument("--delays", action="store_true", help="give the links delays; all else stays the same")
    density = generate.add_mutually_exclusive_group()
    density.add_argument(
        "--probability",
        type=value("cli.values:Probability"),
        metavar="P",
        help="of a link between two switches (default: 0.25 to 0.3 for random, 0.5 for waxman)",
    )
    density.add_argument(
        "--degree", type=value("spec.fields:Level"), metavar="D", help="the links of a switch, on average"
    )


def _add_import(top: Commands, out: ArgumentParser) -> None:
    run = add(top, "import", "cli.files:import_file", "make a substrate of another tool's topology", out)
    run.add_argument("file", metavar="FILE", help="GML, GraphML, SNDlib, node-link JSON, BRITE or GT-ITM")
    run.add_argument("--cloud-by", metavar="ATTRIBUTE", help="a cloud for each value of it, such as Country")

    lacking = run.add_argument_group("what the file lacks", "Each N is a figure, or a range such as 50-100 or 1G-10G.")
    for flag, kind, what in (
        ("cpu", "Amounts", "switches"),
        ("bw", "Bandwidths", "links"),
        ("sec", "Levels", "switches and links"),
        ("trust", "Levels", "clouds"),
        ("delay", "Delays", "links"),
    ):
        default, read = IMPORT_DEFAULTS.get(flag), value(f"spec.topology.ranges:{kind}")
        about = f"for {what} that have none (default: {default or 0})"
        lacking.add_argument(f"--{flag}", type=read, default=default, metavar="N", help=about)
    lacking.add_argument("--seed", type=int, default=0, metavar="K", help="for the ranges (default: %(default)s)")

    units = run.add_argument_group("what its figures mean")
    units.add_argument(
        "--bw-unit", choices=["bit/s", "kbit/s", "Mbit/s", "Gbit/s"], help="of a bare number (default: Mbit/s)"
    )
    far = units.add_mutually_exclusive_group()
    far.add_argument("--coordinates", choices=["degrees", "km"], help="default: degrees, if they look like it")
    far.add_argument(
        "--no-distances", dest="distances", action="store_false", help="work out no delay from lengths or coordinates"
    )


def _add_simulate(top: Commands) -> None:
    run = add(top, "simulate", "cli.simulate:simulate", "simulate requests that arrive and leave, and plot the results")
    count, seed = value("cli.values:Count"), value("cli.values:Seed")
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


def _picture(text: str) -> Path:
    if Path(text).suffix.lower() not in (".png", ".svg", ".pdf"):
        raise ArgumentTypeError(f"expected a name that ends in .png, .svg or .pdf, not {text!r}")
    return Path(text)
