"""Small files that a crash must leave whole."""

import os
from pathlib import Path


def replace_text(file: Path, text: str) -> None:
    """Readers see the old text or the new, also after a power cut. Only its owner can read the file."""
    if file.exists() and file.read_bytes() == text.encode():
        return
    draft = file.with_name(f"{file.name}.new")
    with open(draft, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as output:
        output.write(text.encode())
        output.flush()
        os.fsync(output.fileno())
    draft.replace(file)
    folder = os.open(file.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
