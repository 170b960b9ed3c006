"""A Linux machine that carries switches: what the emulation and real nodes do alike."""
