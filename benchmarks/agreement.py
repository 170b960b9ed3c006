"""`milp` and `heuristic` against `paper`, on more random instances than the tests have time for.

.venv/bin/python -m benchmarks.agreement [INSTANCES]
"""

import math
import sys

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from tests.support.agreement import CHECKS


def main(instances: str = "1000") -> None:
    optima = []

    @settings(max_examples=int(instances), database=None, deadline=None, suppress_health_check=list(HealthCheck))
    @given(st.sampled_from(CHECKS), st.data())
    def compare(check: object, data: st.DataObject) -> None:
        optima.extend(check(data))

    compare()
    print(f"they agree on {len(optima)} instances, of which {optima.count(math.inf)} are infeasible")


if __name__ == "__main__":
    main(*sys.argv[1:])
