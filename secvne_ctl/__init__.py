"""Secure virtual networks across several clouds: load a substrate and a request, and embed one in the other."""

from importlib import import_module
from typing import TYPE_CHECKING

__all__ = [
    "Embedding",
    "Emulation",
    "Rejected",
    "Request",
    "SolverError",
    "SpecError",
    "Substrate",
    "embed",
    "emulate",
    "load_request",
    "load_substrate",
]

if TYPE_CHECKING:
    from secvne_ctl.embedding import SolverError, embed
    from secvne_ctl.emulation.experiment import Emulation, emulate
    from secvne_ctl.model import Embedding, Rejected, Request, Substrate
    from secvne_ctl.spec import SpecError, load_request, load_substrate
else:

    def __getattr__(name: str) -> object:
        """Imports on first use, so that `ryu-manager` can handle signals before the slow libraries load."""
        if name in __all__:
            for layer in ("model", "spec", "embedding", "emulation.experiment"):
                if hasattr(module := import_module(f"{__name__}.{layer}"), name):
                    return getattr(module, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
