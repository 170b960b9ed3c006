"""The defaults and choices that `secvne --help` names, apart from the code that uses them, which is slow to load."""

from pathlib import Path

# A symbolic link to topologies/ in the repository, and a copy in an installed package.
DEFAULT_SUBSTRATE = (Path(__file__).parent / "spec/three-clouds.yaml").resolve()
KEY_DIRECTORY = Path("/var/lib/secvne")

SOLVERS = ("milp", "paper", "heuristic", "dvine")
DEFAULT_SOLVER = "milp"
DEFAULT_TIME_LIMIT = 30.0

SIDES = ("working", "backup")
GENERATOR_MODELS = ("random", "waxman")
IMPORT_DEFAULTS = {"cpu": 100, "bw": 100, "sec": 1, "trust": 1}
"""For what an imported topology does not say."""
