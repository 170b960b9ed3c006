"""The kinds of field that substrates and requests share, and what to say when one is wrong."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cache
from typing import Annotated, Any, TypeVar, get_args, get_origin

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    StrictStr,
    TypeAdapter,
    ValidationError,
    model_validator,
)
from pydantic_core import ErrorDetails

from secvne_ctl.model import Avail, hop
from secvne_ctl.model.amounts import figure
from secvne_ctl.spec.errors import Fault, Place, quoted, suggestion
from secvne_ctl.spec.quantities import read_amount, read_bandwidth, read_delay, read_number, read_seconds

MAX_NAME = 64
MAX_AMOUNT = 1e9
MAX_LEVEL = 1e6
MAX_DELAY = 1e6
# REQUEST.HOST names a network namespace, which is a file name of at most 255 bytes.
MAX_NAME_BYTES = 120
HOST_NAME = r"\w[\w-]*"

_EXPECTED = {
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    "dict_type": "a mapping",
    "list_type": "a list",
    "model_type": "a mapping",
    "string_type": "text",
}
# What people write for a key, where no spelling comes close.
_SYNONYMS = {
    "bandwidth": "bw",
    "capacity": "bw",
    "security": "sec",
    "availability": "avail",
    "switches": "nodes",
    "latency": "delay",
    "max_latency": "max_delay",
}


class Spec(BaseModel):
    """A mapping in a file. An unknown key is an error: ignoring a mistyped `trust` would drop a security demand."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _in_any_letter_case(cls, given: Any) -> Any:
        return _folded(cls, given)


def _folded(spec: type[Spec], given: Any) -> Any:
    """A key that is there in two spellings keeps the second, and so is reported."""
    if not isinstance(given, dict) or given.keys() <= spec.__pydantic_fields__.keys():
        return given
    folded = {}
    for key, value in given.items():
        lower = str(key).strip().lower()
        free = lower in spec.__pydantic_fields__ and lower not in given and lower not in folded
        folded[lower if free else key] = value
    return folded


def read_name(value: object) -> str:
    if isinstance(value, bool):
        raise ValueError(f"expected a name, not {value}; YAML reads words such as no and on so, unless they are quoted")
    if not isinstance(value, str | int):
        raise ValueError(f"expected a name, not {quoted(value)}")
    name = unicodedata.normalize("NFC", str(value))
    if not name or name != name.strip() or not name.isprintable() or len(name) > MAX_NAME:
        raise ValueError(f"{quoted(name)} is no name: use 1 to {MAX_NAME} printable characters, no space at the ends")
    return name


def _writable(text: str) -> str:
    """JSON can spell half of a UTF-16 pair, which UTF-8 cannot."""
    if half := re.search("[\ud800-\udfff]", text):
        line = text.count("\n", 0, half.start()) + 1
        raise ValueError(f"line {line} has U+{ord(half[0]):04X}, which is half of a character; remove it")
    return text


def is_host_name(name: str) -> bool:
    return bool(re.fullmatch(HOST_NAME, name)) and len(name.encode()) <= MAX_NAME_BYTES


def _distinct_names(given: Any) -> Any:
    """In a mapping from Python, 1 and "1" are two keys."""
    names = Counter(unicodedata.normalize("NFC", str(key)) for key in given) if isinstance(given, dict) else Counter()
    for name, times in names.items():
        if times > 1:
            raise ValueError(f"{quoted(name)} is given twice")
    return given


def one_of(choices: Mapping[str, Any]) -> PlainValidator:
    def read(value: object) -> Any:
        key = re.sub("[ _]", "-", str(value).strip().lower().removesuffix(".0"))
        if value is None or key not in choices:
            raise ValueError(f"expected one of {', '.join(sorted(choices))}, not {quoted(value)}")
        return choices[key]

    return PlainValidator(read)


def whole_number(least: int, most: int) -> BeforeValidator:
    def read(value: object) -> int:
        text = str(value).strip().lower()
        if re.fullmatch(r"0[0-9]+", text):
            raise ValueError(f"{quoted(value)} is ambiguous: drop the leading zeros, or write 0x for hexadecimal")
        if not re.fullmatch(r"0x[0-9a-f]{1,16}|[0-9]{1,20}", text) or not least <= int(text, 0) <= most:
            raise ValueError(f"expected a whole number from {least} to {most}, such as 42 or 0x2a, not {quoted(value)}")
        return int(text, 0)

    return BeforeValidator(read)


def read_pair(value: object) -> object:
    if not isinstance(value, list | tuple):
        raise ValueError(f"expected a list of two, not {quoted(value)}")
    if len(value) != 2:
        raise ValueError(f"expected a list of two, not of {len(value)}")
    return value


Name = Annotated[str, BeforeValidator(read_name)]
Text = Annotated[StrictStr, AfterValidator(_writable)]
Ends = Annotated[tuple[Name, Name], BeforeValidator(read_pair)]
Amount = Annotated[float, Field(ge=0, le=MAX_AMOUNT), BeforeValidator(read_amount)]
Bandwidth = Annotated[float, Field(ge=0, le=MAX_AMOUNT), BeforeValidator(read_bandwidth)]
Delay = Annotated[float, Field(ge=0, le=MAX_DELAY), BeforeValidator(read_delay)]
Level = Annotated[float, Field(gt=0, le=MAX_LEVEL), BeforeValidator(read_number)]
Weight = Annotated[float, Field(ge=0, le=MAX_LEVEL), BeforeValidator(read_number)]
Seconds = Annotated[float, Field(gt=0, le=MAX_AMOUNT), BeforeValidator(read_seconds)]
AvailMode = Annotated[Avail, one_of({k: m for m in Avail for k in (str(m.value), m.name.lower().replace("_", "-"))})]

ByName = BeforeValidator(_distinct_names)
# `links:` with nothing under it is YAML's null.
OrNoItems = BeforeValidator(lambda value: [] if value is None else value)
OrNoKeys = BeforeValidator(lambda value: {} if value is None else value)


def link_faults(links: Sequence[tuple[str, str] | None], nodes: Collection[str]) -> Iterator[Fault]:
    """What keeps `links` from being a simple graph on `nodes`. With no nodes, every name passes."""
    first: dict[tuple[str, str], int] = {}
    for index, (a, b) in ((index, ends) for index, ends in enumerate(links) if ends):
        place = ("links", index, "between")
        for end in dict.fromkeys((a, b)):
            if nodes and end not in nodes:
                yield place, f"no node {quoted(end)}{suggestion(end, nodes)}"
        if a == b:
            yield place, f"joins {quoted(a)} to itself; give two different nodes"
        elif (earlier := first.setdefault(hop(a, b), index)) != index:
            yield place, f"links[{earlier}] already joins {quoted(a)} and {quoted(b)}; merge the two"


def explain(spec: type[Spec], error: ValidationError) -> Iterator[Fault]:
    """Pydantic's findings, in our words."""
    for fault in error.errors(include_url=False):
        place = tuple(step for step in fault["loc"] if step != "[key]")
        unknown = fault["type"] == "extra_forbidden"
        yield place, _unknown_key(str(place[-1]), _keys_at(spec, place[:-1])) if unknown else complaint(fault)


def complaint(fault: ErrorDetails) -> str:
    given, context = fault["input"], fault.get("ctx", {})
    match fault["type"]:
        case "value_error":
            return str(context["error"])
        case "missing":
            return "is required"
        case "too_short":
            return "must not be empty"
        case "greater_than":
            return f"must be above {figure(context['gt'])}, not {_number(given)}"
        case "greater_than_equal":
            return f"must be at least {figure(context['ge'])}, not {_number(given)}"
        case "less_than_equal":
            return f"must be at most {figure(context['le'])}, not {_number(given)}"
        case kind if kind in _EXPECTED:
            return f"expected {_EXPECTED[kind]}, not {quoted(given)}"
    return fault["msg"]


def _number(given: object) -> str:
    return f"{given:.12g}" if isinstance(given, float) else str(given)


def _unknown_key(key: str, known: list[str]) -> str:
    lower = key.strip().lower()
    if lower in known:
        return f'is "{lower}" once more; keep one'
    if key.isdigit():
        return "unknown key (after a decimal comma? Write a point)"
    if ":" in key:
        return 'unknown key (put a space after the ":")'
    return "unknown key" + (suggestion(_SYNONYMS.get(lower, key), known) or f" (known: {', '.join(known)})")


S = TypeVar("S", bound=Spec)


def salvage(spec: type[S], given: Any) -> S:
    """What is valid of invalid data: a bad or missing value is None, and a bad list or mapping is empty."""
    fields = _folded(spec, given) if isinstance(given, dict) else {}
    values = {name: read(fields.get(name)) for name, read in _salvagers(spec).items()}
    return spec.model_construct(values.keys() & fields.keys(), **values)


@cache
def _salvagers(spec: type[Spec]) -> dict[str, Callable[[Any], Any]]:
    return {name: _salvager(field.rebuild_annotation()) for name, field in spec.model_fields.items()}


def _salvager(kind: Any) -> Callable[[Any], Any]:
    bare = get_args(kind)[0] if get_origin(kind) is Annotated else kind
    if get_origin(bare) is list:
        item = _salvager(get_args(bare)[0])
        return lambda given: list(map(item, given)) if isinstance(given, list | tuple) else []
    if get_origin(bare) is dict:
        entry = _salvager(get_args(bare)[1])
        return lambda given: {str(key): entry(value) for key, value in given.items()} if isinstance(given, dict) else {}
    if isinstance(bare, type) and issubclass(bare, Spec):
        return lambda given: salvage(bare, given)
    adapter = TypeAdapter(kind)

    def read(given: Any) -> Any:
        try:
            return None if given is None else adapter.validate_python(given)
        except ValidationError:
            return None

    return read


def _keys_at(spec: type[Spec], place: Place) -> list[str]:
    """The keys of the mapping that `place` leads to, through fields, lists and mappings of names."""
    kind: Any = spec
    for step in place:
        kind = get_args(kind)[-1] if get_args(kind) else kind.model_fields[step].annotation
        if get_args(kind) and hasattr(kind, "__metadata__"):
            kind = get_args(kind)[0]
    return list(kind.model_fields)
