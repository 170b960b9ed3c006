"""The commands that check and make files. None needs a controller."""

import contextlib
import re
import shlex
import sys
from argparse import Namespace
from collections.abc import Mapping, Sequence
from dataclasses import asdict, fields
from math import prod
from pathlib import Path
from typing import Any

from secvne_ctl.cli.output import Invalid, print_json
from secvne_ctl.spec import Problem, SpecError, load_request, load_substrate
from secvne_ctl.spec.topology.generator import generate
from secvne_ctl.spec.topology.importer import Defaults, import_topology
from secvne_ctl.spec.topology.writer import as_json, as_yaml

# Only a substrate has a mapping of clouds, or a policy's marks for one. A request has lists of them, further in.
_SECTION = re.compile(rb"""(?im)^(?:\xef\xbb\xbf|\xff\xfe|\xfe\xff)?([ \t]*)["']?(clouds|nodes)["']? *:""")
_SUBSTRATE = re.compile(
    rb"""(?im)^[^#\n]*(?:\bclouds["']? *:\s*\{|\bsubstrate *(?:\xe2|->|\\)|\b(?:cpu|bw) *\^?\{?s\}? *\()"""
)


def check(args: Namespace) -> None:
    reports = []
    for file in args.files:
        kind = args.kind or _kind(Path(file))
        problems: Sequence[Problem] = ()
        try:
            summary = _summary(file, kind)
        except SpecError as error:
            summary, problems = None, error.problems
        reports.append({"file": file, "kind": kind, "summary": summary, "errors": list(map(asdict, problems))})
        if not args.json:
            print("\n".join(map(str, problems)) or f"{file}: {summary}", file=sys.stderr if problems else sys.stdout)
    if args.json:
        print_json({"files": reports})
    if any(report["errors"] for report in reports):
        raise Invalid


def _kind(path: Path) -> str:
    ends = b""
    # A pipe can be read only once, and a file that cannot be read gets its error later.
    if path.is_file():
        with contextlib.suppress(OSError), path.open("rb") as file:
            ends = file.read(2**16)
            file.seek(max(0, path.stat().st_size - 2**16))
            ends += b"\n" + file.read()
    # Zero bytes are dropped for UTF-16's sake.
    ends = ends.replace(b"\0", b"").replace(b"\r", b"\n")
    sections = {(indent, key.lower()) for indent, key in _SECTION.findall(ends)}
    has_clouds = any(key == b"clouds" and (not indent or (indent, b"nodes") in sections) for indent, key in sections)
    return "substrate" if has_clouds or _SUBSTRATE.search(ends) else "request"


def _summary(file: str, kind: str) -> str:
    if kind == "substrate":
        substrate = load_substrate(file)
        counts = {"cloud": len(substrate.clouds), "switch": len(substrate.nodes), "link": len(substrate.links)}
        return f"a valid substrate with {_counted(counts)}"
    request = load_request(file)
    counts = {"node": len(request.nodes), "link": len(request.links)}
    counts["host"] = sum(len(node.hosts) for node in request.nodes.values())
    if request.choices:
        counts["alternative"] = prod(map(len, request.choices))
    return f'a valid request "{request.name}" with {_counted(counts)}'


def _counted(counts: Mapping[str, int]) -> str:
    def words(noun: str, count: int) -> str:
        plural = noun + ("es" if noun.endswith("ch") else "s")
        return f"1 {noun}" if count == 1 else f"{count:,} {plural}" if count < 10**15 else f"over 10^15 {plural}"

    return ", ".join(words(noun, count) for noun, count in counts.items())


def import_file(args: Namespace) -> None:
    defaults = Defaults(**{flag.name: vars(args)[flag.name] for flag in fields(Defaults)})
    substrate, summary = import_topology(Path(args.file), defaults)
    load_substrate(substrate)
    _write(args, substrate, [f"Imported from {Path(args.file).name!r}.", *summary])
    print("\n".join(summary), file=sys.stderr)


def generate_file(args: Namespace) -> None:
    probability = args.probability or (args.degree and min(1, args.degree / max(1, args.nodes - 1)))
    substrate = generate(args.model, args.nodes, args.seed, probability, args.delays)
    flags = [f"--{flag}={value}" for flag in ("nodes", "seed", "probability", "degree") if (value := vars(args)[flag])]
    _write(args, substrate, [shlex.join(["secvne", "generate", args.model, *flags, *["--delays"] * args.delays])])


def _write(args: Namespace, substrate: Mapping[str, Any], comments: Sequence[str]) -> None:
    path = Path(args.out or "")
    text = as_json(substrate) if path.suffix.lower() == ".json" else as_yaml(substrate, comments)
    if not args.out:
        # It is a file's content, and so UTF-8 whatever the locale.
        sys.stdout.buffer.write(text.encode())
        sys.stdout.buffer.flush()
        return
    try:
        with path.open("w" if args.force else "x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise SpecError.at(args.out, None, "exists already; give --force to replace it") from None
    except OSError as error:
        raise SpecError.at(args.out, None, f"cannot write the file: {error.strerror}") from None
