"""`secvne simulate`."""

import sys
from argparse import Namespace

from secvne_ctl.cli.output import Failed
from secvne_ctl.simulation.report import write_report
from secvne_ctl.simulation.run import Job
from secvne_ctl.simulation.runner import NoCluster, run_all
from secvne_ctl.simulation.scenario import FULL, load_scenario
from secvne_ctl.simulation.solvers import solver_of
from secvne_ctl.spec import SpecError


def simulate(args: Namespace) -> None:
    size = {key: vars(args)[key] or (full if args.full else None) for key, full in FULL.items()}
    scenario = load_scenario(args.scenario, args.config, args.failures, seed=args.seed, **size)
    for config in scenario.configs.values():
        solver_of(config, scenario.folder)
    try:
        runs = run_all(Job.all_of(scenario), args.out / "runs", args.workers, args.scheduler)
        print(write_report(scenario, runs, args.out))
    except NoCluster as error:
        raise Failed(error) from None
    except OSError as error:
        raise SpecError.at(str(error.filename or args.out), None, f"cannot write there: {error.strerror}") from None
    seconds = sum(run.solver_seconds for run in runs)
    print(f"\n{seconds:.1f} s in the solvers; the report is {args.out / 'report.html'}", file=sys.stderr)
