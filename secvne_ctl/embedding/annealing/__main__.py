"""Compiles the local search into Numba's cache, so that no request has to wait for that."""

from secvne_ctl.embedding.annealing.compiled import load

load()
