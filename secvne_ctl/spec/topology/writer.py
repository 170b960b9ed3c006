"""A substrate as text."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import yaml

_DUMPER = getattr(yaml, "CSafeDumper", yaml.SafeDumper)


def as_yaml(substrate: Mapping[str, Any], comments: Iterable[str] = ()) -> str:
    """One line for each cloud, switch and link. Any YAML reader gets the same names from it, `NO` and `010` too."""
    lines = [f"# {comment}" for comment in comments]
    for section, entries in substrate.items():
        lines += ["", f"{section}:" if entries else f"{section}: []"]
        if isinstance(entries, Mapping):
            lines += [f"  {_inline({name: entry})[1:-1]}" for name, entry in entries.items()]
        else:
            lines += [f"  - {_inline(entry)}" for entry in entries]
    return "\n".join(lines).lstrip() + "\n"


def as_json(substrate: Mapping[str, Any]) -> str:
    return json.dumps(substrate, ensure_ascii=False, indent=1) + "\n"


def _inline(value: Mapping[str, Any]) -> str:
    options: dict[str, Any] = {"default_flow_style": True, "sort_keys": False, "allow_unicode": True, "width": 2**30}
    return str(yaml.dump(_whole(value), Dumper=_DUMPER, **options)).strip()


def _whole(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _whole(each) for key, each in value.items()}
    return int(value) if isinstance(value, float) and value.is_integer() else value
