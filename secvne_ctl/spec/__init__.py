"""Reads substrates and requests. Input is validated here, once; what comes out can be trusted."""

from importlib import import_module
from typing import TYPE_CHECKING

from secvne_ctl.defaults import DEFAULT_SUBSTRATE
from secvne_ctl.spec.errors import Problem, SpecError

__all__ = [
    "DEFAULT_SUBSTRATE",
    "Document",
    "Problem",
    "RequestSpec",
    "SpecError",
    "Syntax",
    "load_request",
    "load_substrate",
    "read_request",
]

if TYPE_CHECKING:
    from secvne_ctl.spec.document import Document
    from secvne_ctl.spec.request import RequestSpec, load_request, read_request
    from secvne_ctl.spec.substrate import load_substrate
    from secvne_ctl.spec.syntax import Syntax
else:

    def __getattr__(name: str) -> object:
        """Import a reader on first use, so that code that only needs `errors` loads no parser."""
        if name in __all__:
            for reader in ("syntax", "document", "substrate", "request"):
                if hasattr(module := import_module(f"{__name__}.{reader}"), name):
                    return getattr(module, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
