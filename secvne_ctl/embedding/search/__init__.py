"""The search that `heuristic` and `milp` share. docs/solvers.md explains it.

Switches, substrate links (edges), copies of nodes and commodities are known here by their index.
"""
