"""The runs as tables. Each row is a mapping from a column's name to its value."""

import csv
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from statistics import fmean, stdev
from typing import Any, TypeVar

from scipy.special import stdtrit

from secvne_ctl.simulation.run import Outcome, Run
from secvne_ctl.simulation.workload import KINDS

Row = dict[str, Any]
T = TypeVar("T")

METRICS = ("acceptance", "node_stress", "link_stress", "cost", "revenue")


def request_rows(runs: Iterable[Run]) -> list[Row]:
    return [
        {"config": run.config, "run": run.number, "accepted": int(outcome.accepted)}
        | {name: value for name, value in asdict(outcome).items() if name != "struck"}
        | {"struck": len(outcome.struck), "stopped": sum(not ran for _, ran in outcome.struck)}
        for run in runs
        for outcome in run.outcomes
    ]


def run_row(run: Run) -> Row:
    accepted = [outcome for outcome in run.outcomes if outcome.accepted]
    return {
        "config": run.config,
        "run": run.number,
        "model": run.model,
        "requests": len(run.outcomes),
        "acceptance": len(accepted) / len(run.outcomes),
        "node_stress": run.node_stress,
        "link_stress": run.link_stress,
        "cost": _mean(outcome.cost for outcome in accepted),
        "revenue": _mean(outcome.revenue for outcome in accepted),
        "proven": _mean(outcome.status in ("optimal", "rejected") for outcome in run.outcomes),
    }


def summary_rows(runs: Iterable[Run]) -> list[Row]:
    """Means over each configuration's runs, their standard deviations, and half their 95% confidence intervals."""
    rows = []
    for config, some in grouped(map(run_row, runs), lambda row: row["config"]).items():
        values = {metric: [row[metric] for row in some if row[metric] is not None] for metric in METRICS}
        rows.append(
            {"config": config}
            | {metric: _mean(each) for metric, each in values.items()}
            | {f"{metric}_sd": stdev(each) if each[1:] else None for metric, each in values.items()}
            | {f"{metric}_ci": interval(each) for metric, each in values.items()}
            | {"proven": _mean(row["proven"] for row in some), "runs": len(some)}
        )
    return rows


def failure_rows(runs: Iterable[Run]) -> list[Row]:
    """For each level of protection: what it costs, and how often a network kept running when a failure struck it."""

    def level(item: tuple[str, Outcome]) -> tuple[str, int, str]:
        return item[0], item[1].avail, item[1].disjoint

    rows = []
    for (config, avail, disjoint), items in grouped(((r.config, o) for r in runs for o in r.outcomes), level).items():
        accepted = [outcome for _, outcome in items if outcome.accepted]
        asked = sum(outcome.cpu + outcome.bw for outcome in accepted)
        row = {
            "config": config,
            "avail": avail,
            "disjoint": disjoint,
            "requests": len(items),
            "acceptance": len(accepted) / len(items),
            "cost": _mean(outcome.cost for outcome in accepted),
            "cost_per_unit": sum(outcome.cost or 0 for outcome in accepted) / asked if asked else None,
            "never_stopped": _mean(all(ran for _, ran in outcome.struck) for outcome in accepted),
        }
        for kind in KINDS:
            fates = [ran for outcome in accepted for cause, ran in outcome.struck if cause == kind]
            row |= {f"{kind}_struck": len(fates), f"{kind}_survived": _mean(fates)}
        rows.append(row)
    return rows


def interval(values: Sequence[float]) -> float | None:
    """Half the 95% confidence interval of their mean, by Student's t."""
    return float(stdtrit(len(values) - 1, 0.975) * stdev(values) / math.sqrt(len(values))) if values[1:] else None


def grouped(items: Iterable[T], key: Callable[[T], Hashable]) -> dict[Any, list[T]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return groups


def write_csv(path: Path, rows: Sequence[Mapping[str, Any]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(rows[0])
        writer.writerows(map(_cell, row.values()) for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@")):
        return f"'{value}"  # or a spreadsheet would run it as a formula
    return round(value, 6) if isinstance(value, float) else value


def _mean(values: Iterable[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return fmean(known) if known else None
