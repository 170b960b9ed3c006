"""The paper's six plots, and one of failures."""

from collections.abc import Mapping, Sequence
from itertools import accumulate, cycle, islice
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from secvne_ctl.figures import COLOURS, plain

_TITLES = {
    "acceptance": "Acceptance ratio",
    "node_stress": "Node stress: CPU in use",
    "link_stress": "Link stress: bandwidth in use",
    "cost": "Cost of an accepted request",
    "revenue": "Revenue of an accepted request",
}
_DASHES = ("-", "--", "-.", ":")


def acceptance_over_time(runs: Mapping[str, Sequence[tuple[float, bool]]]) -> Figure:
    """Each configuration has the time of each arrival, and whether it was accepted."""
    figure, axes = _frame("Acceptance ratio over time, in the first run")
    lines = []
    for arrivals, colour, dashes in zip(runs.values(), cycle(COLOURS), cycle(_DASHES)):
        accepted = accumulate(int(yes) for _, yes in arrivals)
        ratios = [so_far / count for count, so_far in enumerate(accepted, 1)]
        lines += axes.plot([time for time, _ in arrivals], ratios, dashes, color=colour, linewidth=1.4)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set_xlabel("Time")
    axes.set_xlim(left=0)
    figure.legend(lines, list(map(plain, runs)), loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure


def bars(summary: Sequence[Mapping[str, Any]], metric: str) -> Figure:
    figure, axes = _frame(f"{_TITLES[metric]} (mean and standard deviation)")
    share = metric not in ("cost", "revenue")
    means, deviations = ([row[column] or 0 for row in summary] for column in (metric, f"{metric}_sd"))
    colours = list(islice(cycle(COLOURS), len(summary)))
    drawn = axes.bar(range(len(summary)), means, 0.66, yerr=deviations, color=colours, capsize=3, error_kw={"lw": 1})
    axes.bar_label(drawn, [format(mean, ".1%" if share else ".0f") for mean in means], padding=2, fontsize=9)
    _name_bars(axes, [row["config"] for row in summary])
    axes.margins(y=0.1)
    if share:
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def survival(rows: Sequence[Mapping[str, Any]], kinds: Sequence[str]) -> Figure:
    figure, axes = _frame("Networks that keep running when a failure strikes them")
    for number, (kind, colour, hatch) in enumerate(zip(kinds, COLOURS[::2], ("", "//", ".."), strict=False)):
        places = [place + (number - 1) * 0.26 for place in range(len(rows))]
        shares = [row[f"{kind}_survived"] for row in rows]
        drawn = axes.bar(
            places, [s or 0 for s in shares], 0.25, color=colour, hatch=hatch, edgecolor="white", label=kind
        )
        axes.bar_label(drawn, ["" if share is None else f"{100 * share:.0f}" for share in shares], fontsize=7)
    names = []
    for row in rows:
        level = f"avail {row['avail']}" + (f", {row['disjoint']}" if row["disjoint"] else "")
        name = level.replace(", ", "\n") if row["config"] == level else f"{row['config']}\n{level}"
        names.append(f"{name}\ncost {row['cost_per_unit'] or 0:.1f}")
    _name_bars(axes, names)
    axes.set_ylim(0, 1.06)
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    figure.legend(loc="outside lower center", ncols=3, frameon=False, title="Failure of a (cost is per unit asked for)")
    return figure


def _frame(title: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(6.8, 4.2), layout="constrained")
    axes = figure.subplots()
    axes.set_title(title, loc="left", fontsize=11, fontweight="bold")
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="#e3e6eb")
    axes.set_axisbelow(True)
    return figure, axes


def _name_bars(axes: Axes, names: Sequence[str]) -> None:
    crowded = len(names) * max(len(line) for name in names for line in name.splitlines()) > 64
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if crowded else {}
    axes.set_xticks(range(len(names)), list(map(plain, names)), fontsize=9, **slant)
