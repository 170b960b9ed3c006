"""Reads a flag's value as a file's field is read, and has the kinds of value that only flags take."""

from argparse import ArgumentTypeError
from typing import Annotated, Any

from pydantic import BeforeValidator, Field, TypeAdapter, ValidationError

from secvne_ctl.spec.fields import complaint, whole_number
from secvne_ctl.spec.quantities import read_seconds

Count = Annotated[int, whole_number(1, 10**7)]
Grace = Annotated[float, Field(ge=0, le=3600), BeforeValidator(read_seconds)]
Networks = Annotated[int, whole_number(0, 10**7)]
Nodes = Annotated[int, Field(gt=0)]
Probability = Annotated[float, Field(gt=0, le=1)]
Rules = Annotated[int, whole_number(0, 10**12)]
Seed = Annotated[int, whole_number(0, 2**63)]


def read(kind: Any, text: str) -> Any:
    try:
        return TypeAdapter(kind).validate_python(text)
    except ValidationError as error:
        raise ArgumentTypeError(complaint(error.errors()[0])) from None
