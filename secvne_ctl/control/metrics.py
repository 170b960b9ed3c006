"""What the controller counts and times."""

from prometheus_client import Counter, Histogram

from secvne_ctl.control.effects import Metric, Record

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10, 30)

ADMISSIONS = Counter("secvne_admissions", "Requests for a new network, by outcome.", ["outcome"])
FAILOVERS = Counter("secvne_failovers", "Times that a network changed its serving side.")
SOLVE_SECONDS = Histogram("secvne_solve_seconds", "In the solver.", ["task"], buckets=_SECONDS)
INSTALL_SECONDS = Histogram("secvne_install_seconds", "From the store to the switches' confirmation.", buckets=_SECONDS)

for _outcome in ("admitted", "rejected", "over_quota", "failed"):
    ADMISSIONS.labels(_outcome)


def record(effect: Record) -> None:
    match effect.metric:
        case Metric.ADMISSION:
            ADMISSIONS.labels(effect.value).inc()
        case Metric.FAILOVER:
            FAILOVERS.inc()
        case Metric.INSTALL_SECONDS:
            INSTALL_SECONDS.observe(float(effect.value))
