"""What is made of a call's body. A large one is read in another process, so this module imports no server."""

import json
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel, Field

from secvne_ctl.model import Request
from secvne_ctl.spec import Document, SpecError, Syntax, read_request
from secvne_ctl.spec.errors import field_name
from secvne_ctl.spec.limits import SUBSTRATE, Limits
from secvne_ctl.spec.substrate import as_data, read_substrate

GUESSED_CODE_PAGE = "Names the code page, if the text was not UTF-8, declared no `charset`, and so needed a guess."


class Fault(BaseModel):
    line: int | None
    field: str
    message: str


class Reading(BaseModel):
    data: Any = Field(description="What the text says, with every value as text.")
    lines: dict[str, int] = Field(description="The line of each section and of each entry in one.")
    errors: list[Fault]
    implied: list[str | tuple[str, str]] = Field(description="All nodes, and the links that only a policy names.")
    is_policy: bool
    warnings: list[str] = Field(description=GUESSED_CODE_PAGE)


@dataclass(frozen=True)
class Body:
    content: bytes
    limits: Limits
    syntax: Syntax | None
    charset: str | None
    warnings: list[str]

    def parse(self) -> Document:
        return Document.parse(self.content, self.limits.kind, self.syntax, self.limits, self.charset)


def faults_of(error: SpecError) -> list[Fault]:
    return [Fault(line=p.line, field=p.field, message=p.message) for p in error.problems]


def request_in(body: Body, name: str | None, is_update: bool) -> Request:
    document = body.parse()
    if document.syntax is Syntax.POLICY and name is None:
        raise SpecError.at("query", None, "is required for a policy, as in ?name=shop", ("name",))
    request = read_request(document, default_name=name)
    if is_update and request.name != name:
        raise document.error([(("name",), f'must be "{name}", as in the URL; a network cannot be renamed')])
    # These take long for a large request, and the loop needs them.
    _ = request.as_json, request.digest
    return request


def checked(body: Body) -> str:
    """A `Reading`, as JSON."""
    document = body.parse()
    is_policy, errors, implied = document.syntax is Syntax.POLICY, [], []
    try:
        if body.limits == SUBSTRATE:
            read_substrate(document := as_data(document))
        else:
            request = read_request(document, default_name="request" if is_policy else None)
            stated = request.policy.stated if request.policy else request.variants
            implied = [of for of in request.variants if isinstance(of, str) or of not in stated]
    except SpecError as error:
        errors = faults_of(error)
    lines = {field_name(place): line for place, line in document.lines.items() if 0 < len(place) < 3}
    reading = Reading(
        data=document.data, lines=lines, errors=errors, implied=implied, is_policy=is_policy, warnings=body.warnings
    )
    # Escaped, since JSON text may hold half a surrogate pair.
    return json.dumps(reading.model_dump())
