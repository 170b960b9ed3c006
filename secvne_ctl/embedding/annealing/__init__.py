"""Simulated annealing over placements and paths, with priced conflicts. docs/embedding.md explains it.

`moves`, `paths` and `usage` are compiled by Numba. Only `compiled.load` imports them, since Numba is slow to import.
"""
