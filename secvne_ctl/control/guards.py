"""The checks against races. Solving, storing and installing take time, and the state moves on meanwhile.

Each guard is true when it is safe to go on. tests/control/test_guards.py shows what goes wrong without it.
"""

from datetime import datetime

from secvne_ctl.control import conditions
from secvne_ctl.control.damage import Status
from secvne_ctl.control.effects import Goal
from secvne_ctl.control.events import Answer, Job
from secvne_ctl.control.network import Network
from secvne_ctl.control.state import State, SwitchState
from secvne_ctl.dataplane import Deployment
from secvne_ctl.model import Overbooked

# While a plan was being made


def substrate_is_the_same(state: State, job: Job) -> bool:
    return state.substrate is job.substrate


def nothing_on_it_has_closed(state: State, job: Job, planned: Deployment) -> bool:
    return planned.embedding.resources.isdisjoint(state.closed - job.closed)


def it_still_fits(state: State, planned: Deployment) -> bool:
    try:
        state.ledger.check(planned.request, planned.embedding)
    except Overbooked:
        return False
    return True


def deployment_is_the_same(then: Deployment, now: Deployment) -> bool:
    return now.ids is then.ids and now.request is then.request


def same_side_serves(then: Deployment, now: Deployment) -> bool:
    return now.serving is then.serving


def same_hosts_are_attached(then: Network, now: Network) -> bool:
    return now.attached == then.attached


def outage_is_the_same(state: State, job: Job) -> bool:
    """Or else a search that has failed does not show that there is no path now."""
    return state.outage == job.outage


def it_is_still_damaged(state: State, network: Network, deployment: Deployment) -> bool:
    return bool(conditions.damage(state, network, deployment))


# While a change is being stored


def no_write_is_in_progress(state: State) -> bool:
    return state.writing is None


def no_commit_is_about(state: State, network: Network) -> bool:
    return not state.commit or state.commit.name != network.name


def lifetime_is_the_same(network: Network, expires: datetime) -> bool:
    return network.expires == expires


def cut_over_is_stored(state: State, network: Network) -> bool:
    """Or else a restart would send the hosts back to rules that are gone."""
    return network.name not in state.unsaved and not (state.writing and network.name in state.writing.networks)


# While the switches work


def answer_is_for_the_latest_goal(goal: Goal, answer: Answer) -> bool:
    return answer.sequence == goal.sequence


def switch_never_had(switch: SwitchState, number: int) -> bool:
    """A switch that is away keeps forwarding by its old rules, so their labels must not go to another tenant."""
    return not switch.connected and number > switch.last_number


def switches_hold(state: State, uid: str, switches: set[str]) -> bool:
    return not conditions.unconfirmed(state, uid, switches)


def next_is_no_worse(current: Status, following: Status) -> bool:
    return following is not Status.DOWN or current is Status.DOWN


def failover_is_later(deployment: Deployment, failovers: int) -> bool:
    return failovers > deployment.failovers
