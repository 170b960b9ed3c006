"""The search that `heuristic` and `milp` share. docs/embedding.md explains it.

Switches, substrate links (edges), copies of nodes and commodities are known here by their index. Bandwidths and delays
are whole millionths. Up to the largest that a file may give, floating point adds and compares those without error.
"""
