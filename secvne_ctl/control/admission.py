"""Takes a tenant's request to a network, or to a change of one.

submit ─► the fair queue ─► a plan ─► the guards and the quota ─► the store ─► the switches ─► the reply
"""

from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial

from secvne_ctl.access import OverQuota, Use
from secvne_ctl.control import commits, conditions, deploying, hosts, named_ports, networks, plans, rollout
from secvne_ctl.control.deploying import Outdated
from secvne_ctl.control.effects import Metric, Record, Run
from secvne_ctl.control.errors import REFUSALS, NameTaken
from secvne_ctl.control.events import Job, Submit
from secvne_ctl.control.network import EventKind, Network, use_of
from secvne_ctl.control.plans import Plan
from secvne_ctl.control.revisions import changes_no_demand
from secvne_ctl.control.state import Commit, Draft
from secvne_ctl.dataplane import UNNUMBERED, Deployment
from secvne_ctl.model import Rejected
from secvne_ctl.model.protection import Terms

ATTEMPTS = 10
_MOST_NAMED = 3


@dataclass(frozen=True)
class Submitted:
    deployment: Deployment
    network: Network | None = None
    """None for a dry run."""
    is_new: bool = False


def submit(state: Draft, command: Submit) -> None:
    if _needs_solver(state, command):
        state.submissions = state.submissions.push(command.caller.tenant, command)


def solve_next(state: Draft) -> None:
    while state.submissions and not state.is_solving:
        command = state.submissions.first()
        try:
            # Asked again, since its name may have been taken, or its network changed, while it waited.
            if _needs_solver(state, command):
                state.emit(Run(_job(state, command)))
                state.is_solving = True
                return
        except REFUSALS as refusal:
            _refuse(state, command, refusal)
        state.submissions = state.submissions.without_first()


def planned(state: Draft, job: Job, outcome: Plan | Exception) -> None:
    command = job.command
    assert command
    if isinstance(outcome, Exception):
        return _failed(job, state, _with_weak_links(state, job, outcome) if isinstance(outcome, Rejected) else outcome)
    try:
        deploying.check_plan(state, job, outcome)
        named_ports.check_free(state, outcome.deployment)
        (_admit if command.uid else _update)(state, job, command, outcome)
    except Outdated:
        if command.attempt == ATTEMPTS:
            reason = "the substrate kept changing while the request was being solved; send it again"
            return _failed(job, state, Rejected(reason, proven=False))
        _free_solver(state, job)
        # Behind the other tenants, so that one request never has the solver for more than one time limit.
        try:
            submit(state, replace(command, attempt=command.attempt + 1))
        except REFUSALS as refusal:
            _refuse(state, command, refusal)
    except REFUSALS as refusal:
        _failed(job, state, refusal)
    return None


def _with_weak_links(state: Draft, job: Job, refusal: Rejected) -> Rejected:
    """Adds the links that the request could have used, were their tunnels what the substrate file says."""
    assert job.command
    protection, demands = state.protection(job.before), {link.secs for link in job.command.request.links}
    weak = [
        shortfall
        for key, link in state.substrate.links.items()
        if (shortfall := protection.shortfall(key))
        and any(link.sec in secs and protection.counted_sec(key) not in secs for secs in demands)
    ]
    return Rejected("; ".join([refusal.reason, *weak[:_MOST_NAMED]]), refusal.proven) if weak else refusal


def _needs_solver(state: Draft, command: Submit) -> bool:
    """If it does not, the command is answered or on its way."""
    request, caller = command.request, command.caller
    if not command.uid:
        network = state.network(request.name, caller, command.etags)
    elif request.name in state.networks:
        network = state.networks[request.name]
        if not caller.sees(network.owner):
            raise NameTaken(f'the name "{request.name}" is not available; choose another')
    else:
        return True

    if network.latest.request.digest == request.digest:
        _reply(state, command, network.latest, None if command.dry_run else network)
        return False
    if command.uid:
        raise NameTaken(
            f'a different network is already called "{request.name}"; update or delete it, or choose another name'
        )
    if request.lifetime is not None and network.created + timedelta(seconds=request.lifetime) <= state.now.date:
        raise Rejected("its lifetime counts from its admission, and would be over already", proven=True)
    if changes_no_demand(network.latest, request):
        work = partial(plans.plan_edit, network, request)
        state.emit(Run(Job(work, command, network, state.substrate, state.closed, needs_solver=False)))
        return False
    return True


def _job(state: Draft, command: Submit) -> Job:
    request, caller, closed, narrow = command.request, command.caller, state.closed, frozenset(state.outage.narrow)
    if command.uid:
        # Until a policy's alternative is settled, only the number of networks is known.
        deploying.check_quota(
            state, caller.quota, caller.tenant, Use.of_network(*(() if request.choices else request.size))
        )
        left = state.protection().applied_to(state.edit_ledger().residual())
        work = partial(plans.plan_admission, command.uid, request, left, closed, narrow)
        return Job(work, command, None, state.substrate, closed)
    network = state.networks[request.name]
    damage, left = conditions.damage(state, network, network.latest), deploying.left_for(state, network)
    work = partial(plans.plan_update, network, request, damage, left, closed, narrow)
    return Job(work, command, network, state.substrate, closed)


def _admit(state: Draft, job: Job, command: Submit, plan: Plan) -> None:
    caller = command.caller
    deploying.check_quota(state, caller.quota, caller.tenant, use_of(plan.deployment))
    if command.dry_run:
        return _preview(state, job, command, plan)
    new = deploying.numbered(state, plan.deployment)
    network = Network(
        new, state.now.date, owner=caller.tenant, is_installed=False, terms=Terms(state.substrate.tunnels)
    )
    network = network.noting(state.now.date, EventKind.ADMITTED, plan.summary, caller)

    def stored(state: Draft) -> None:
        state.log(f"network {network.name}: {network.history[0]}")
        state.emit(Record(Metric.ADMISSION, "admitted"))
        networks.put(state, network.on(state.substrate, state.tunnels), is_stored=True)
        _free_solver(state, job)
        rollout.after_switches(state, network, partial(installed, state.now.seconds))

    def installed(since: float, state: Draft) -> None:
        state.emit(Record(Metric.INSTALL_SECONDS, state.now.seconds - since))
        state.reply(command.ticket, Submitted(new, network, is_new=True))

    failed = deploying.releasing(new.ids, partial(_failed, job))
    return commits.commit_network(state, Commit(network.name, stored, failed), network)


def _update(state: Draft, job: Job, command: Submit, plan: Plan) -> None:
    caller = command.caller
    network, old = deploying.replaced_by(state, job, plan)
    if old is not network.latest:
        raise Outdated
    deploying.check_quota(state, caller.quota, caller.tenant, use_of(plan.deployment), network)
    if command.dry_run:
        return _preview(state, job, command, plan)
    new = plan.deployment.but(ids=old.ids) if plan.keeps_rules else deploying.numbered(state, plan.deployment)
    in_place, time = plan.keeps_rules or deploying.is_unsent(state, old), state.now.date

    def edit(network: Network) -> Network:
        following = deploying.in_place_of(network.latest, old, new)
        summary = "; ".join([plan.summary, *hosts.readdressed(network, new.request)])
        network = network.replacing(old.ids.network, following) if in_place else network.preparing(following)
        return network.noting(time, EventKind.UPDATED, summary, caller)

    def updated(state: Draft, network: Network) -> None:
        _free_solver(state, job)
        _reply(state, command, new, network)

    failed = deploying.releasing(UNNUMBERED if plan.keeps_rules else new.ids, partial(_failed, job))
    return commits.commit_edit(state, network, edit, updated, failed)


def _preview(state: Draft, job: Job, command: Submit, plan: Plan) -> None:
    if not plan.keeps_rules:
        state.allocator.copy().allocate(plan.deployment.embedding)
    _free_solver(state, job)
    _reply(state, command, plan.deployment, None)


def _reply(state: Draft, command: Submit, deployment: Deployment, network: Network | None) -> None:
    def reply(state: Draft) -> None:
        state.reply(command.ticket, Submitted(deployment, network))

    rollout.after_switches(state, network, reply) if network else reply(state)


def _failed(job: Job, state: Draft, error: Exception) -> None:
    assert job.command
    _free_solver(state, job)
    _refuse(state, job.command, error)


def _refuse(state: Draft, command: Submit, error: Exception) -> None:
    if command.uid and not command.dry_run and not isinstance(error, NameTaken):
        outcome = (
            "rejected" if isinstance(error, Rejected) else "over_quota" if isinstance(error, OverQuota) else "failed"
        )
        state.emit(Record(Metric.ADMISSION, outcome))
    state.reply(command.ticket, error)


def _free_solver(state: Draft, job: Job) -> None:
    """Only once its result is booked, so that the next request is solved against what is really left."""
    if job.needs_solver:
        state.submissions, state.is_solving = state.submissions.without_first(), False
