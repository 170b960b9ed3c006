"""Plots, drawn with matplotlib and without a display."""

import warnings
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#56b4e9", "#009e73", "#e69f00", "#d55e00", "#cc79a7", "#555555", "#b5a800")


def plain(text: str) -> str:
    """matplotlib would read a name with dollar signs as a formula."""
    return text.replace("$", r"\$")


def save(figure: Figure, path: Path) -> None:
    """In the format of the file's extension. The same figure gives the same bytes."""
    kind = path.suffix[1:].lower()
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    with matplotlib.rc_context({"svg.hashsalt": "secvne"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(path, format=kind, dpi=150, metadata=undated)
