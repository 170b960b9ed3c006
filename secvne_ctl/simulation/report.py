"""Writes a simulation's folder: its tables, its plots, and one page that has both."""

from base64 import b64encode
from collections.abc import Sequence
from html import escape
from pathlib import Path

from tabulate import tabulate

from secvne_ctl.figures import evaluation, save
from secvne_ctl.simulation import results
from secvne_ctl.simulation.results import METRICS, Row
from secvne_ctl.simulation.run import Run
from secvne_ctl.simulation.scenario import Scenario, Topology, Workload
from secvne_ctl.simulation.workload import KINDS

_RARE_SETTINGS = (("confined", "clouds"), ("trusted",), ("bounded", "max_delay"), ("detour",))
"""Each is shown only if some configuration has a share for the first."""
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2430; max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .3rem .9rem; border-bottom: 1px solid #d8dde5; text-align: left }
.plots { display: grid; grid-template-columns: repeat(auto-fit, minmax(26rem, 1fr)); gap: 1.5rem; margin-top: 2rem }
img { width: 100% }
"""
_SUMMARY_NOTE = (
    "Means over the runs, with 95% confidence intervals. Stress is the share of capacity in use, averaged over the "
    "switches or links and over time. Cost and revenue are for each accepted request. Proven is the share of "
    "requests whose optimum, or refusal, the solver proved."
)
_FAILURE_NOTE = (
    "Of the times that a failure took a switch or link of a running network, the share that left one side whole, "
    "if need be by its detours. Cost per unit is the cost over the CPU and bandwidth asked for."
)


def write_report(scenario: Scenario, runs: Sequence[Run], directory: Path) -> str:
    """Returns the main tables as text."""
    summary = results.summary_rows(runs)
    survival = results.failure_rows(runs) if scenario.failures else []
    results.write_csv(directory / "summary.csv", summary)
    results.write_csv(directory / "runs.csv", [results.run_row(run) for run in runs])
    results.write_csv(directory / "requests.csv", results.request_rows(runs))
    first = {run.config: [(o.time, o.accepted) for o in run.outcomes] for run in runs if run.number == 0}
    plots = {"acceptance_over_time": evaluation.acceptance_over_time(first)}
    plots |= {metric: evaluation.bars(summary, metric) for metric in METRICS}
    tables = [("Results", _SUMMARY_NOTE, _summary_table(summary))]
    if survival:
        results.write_csv(directory / "failures.csv", survival)
        plots["failures"] = evaluation.survival(survival, KINDS)
        tables.append(("Failures", _FAILURE_NOTE, _failure_table(survival)))
    else:
        for stale in ("csv", "svg", "png"):
            (directory / f"failures.{stale}").unlink(missing_ok=True)

    images = []
    for name, figure in plots.items():
        save(figure, directory / f"{name}.png")
        save(figure, svg := directory / f"{name}.svg")
        source = f"data:image/svg+xml;base64,{b64encode(svg.read_bytes()).decode()}"
        images.append(f'<img alt="{name.replace("_", " ")}" src="{source}">')
    page = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><title>secvne simulation</title>',
        f"<style>{_STYLE}</style><h1>secvne simulation</h1><p>{escape(_setup(scenario, runs))}</p>",
        *(f"<h2>{title}</h2><p>{note}</p>{_format(rows, 'html')}" for title, note, rows in tables),
        f'<div class="plots">{"".join(images)}</div>',
        f"<h2>Configurations</h2>{_format(_config_table(scenario), 'html')}</html>",
    ]
    (directory / "report.html").write_text("\n".join(page), encoding="utf-8")
    return "\n\n".join(_format(rows, "plain") for *_, rows in tables)


def _setup(scenario: Scenario, runs: Sequence[Run]) -> str:
    substrate, workload = scenario.substrate, scenario.workload
    if isinstance(substrate, Topology):
        offered = f"{' and '.join(substrate.models)} substrates of {substrate.nodes} switches"
    else:
        offered = f"a given substrate of {len(substrate.nodes)} switches"
    drawn = "replayed from a trace"
    if isinstance(workload, Workload):
        drawn = "drawn with " + ", ".join(f"{key} {value}" for key, value in workload.model_dump(mode="json").items())
    size = f"{scenario.substrates} runs of {len(runs[0].outcomes):,} requests for each configuration"
    return f"{size}, on {offered}, with seed {scenario.seed}. The requests are {drawn}."


def _summary_table(summary: Sequence[Row]) -> list[Row]:
    def cell(row: Row, metric: str) -> str:
        scale, unit = (1, "") if metric in ("cost", "revenue") else (100, "%")
        mean, margin = row[metric], row[f"{metric}_ci"]
        return (
            "-"
            if mean is None
            else f"{mean * scale:.1f}{unit}" + ("" if margin is None else f" ± {margin * scale:.1f}")
        )

    return [
        {"config": row["config"]}
        | {metric: cell(row, metric) for metric in METRICS}
        | {"proven": f"{row['proven']:.1%}"}
        for row in summary
    ]


def _failure_table(survival: Sequence[Row]) -> list[Row]:
    def shown(value: float | None, form: str) -> str:
        return "-" if value is None else format(value, form)

    return [
        {"config": row["config"], "avail": row["avail"], "disjoint": row["disjoint"] or "-"}
        | {"accepted": shown(row["acceptance"], ".1%"), "cost per unit": shown(row["cost_per_unit"], ".2f")}
        | {kind: f"{shown(row[f'{kind}_survived'], '.1%')} of {row[f'{kind}_struck']}" for kind in KINDS}
        | {"never stopped": shown(row["never_stopped"], ".1%")}
        for row in survival
    ]


def _config_table(scenario: Scenario) -> list[Row]:
    configs = scenario.configs
    unused = {key for keys in _RARE_SETTINGS if not any(getattr(c, keys[0]) for c in configs.values()) for key in keys}
    return [
        {"config": name} | {key: _setting(value) for key, value in config if key not in unused}
        for name, config in configs.items()
    ]


def _setting(value: object) -> str:
    return ", ".join(map(str, value)) if isinstance(value, list | tuple) else "-" if value is None else str(value)


def _format(rows: Sequence[Row], kind: str) -> str:
    """tabulate escapes the cells of HTML."""
    headings = [name.replace("_", " ").upper() for name in rows[0]]
    return str(tabulate([list(map(str, row.values())) for row in rows], headings, tablefmt=kind, disable_numparse=True))
