"""Holds one host's port to its attachment: plugs its workload while that runs, and starts it when it is to serve."""

import logging
import subprocess
import time
from collections.abc import Mapping
from typing import IO

from secvne_ctl.machine.inventory import Kind
from secvne_ctl.machine.system import MachineError, interface_index, run
from secvne_ctl.node import cables
from secvne_ctl.node.attachments import Attachment, Progress
from secvne_ctl.node.news import News, Word
from secvne_ctl.node.switch import Node
from secvne_ctl.node.workloads import Way, Whereabouts

log = logging.getLogger(__name__)

_START_SECONDS = 60
_FOREGROUND_SECONDS = 1
"""A command that has not ended by then, although its workload runs, is taken to be that workload."""
_RESTART_SECONDS = 10
"""After a start that has failed. Meanwhile the workload is no spare, so that the other side may take over."""
_RETRY_SECONDS = 2


class Keeper:
    """All that it has in memory is found out or done again by the next agent."""

    def __init__(self) -> None:
        self._placeholder: IO[bytes] | None = None
        self._is_known_empty = False
        self._raised: int | None = None
        self._start: subprocess.Popen[bytes] | None = None
        self._started_at = self._start_after = self._retry_at = 0.0

    @property
    def is_starting(self) -> bool:
        return self._start is not None

    def awaits_command(self) -> bool:
        """Whether the command that starts the workload is still at work, and has time left."""
        is_running = self._start is not None and self._start.poll() is None
        return is_running and time.monotonic() < self._started_at + _START_SECONDS

    def keep(
        self,
        node: Node,
        attachment: Attachment,
        progress: Progress,
        where: Whereabouts,
        news: News,
        numbers: Mapping[str, int] | None,
    ) -> None:
        """With the `numbers` of the bridge's ports it is thorough, and also looks into the workload's interface."""
        if time.monotonic() < self._retry_at:
            return
        word = _heed(attachment, progress, news)
        self._follow_start(node, attachment, progress, where)
        if word and (not word.serves or (where.is_running and not self._start)):
            progress.is_to_start = not word.serves
        is_spare = bool(word) and not news.trouble and self._can_start(attachment, progress, where)
        is_due = is_spare and bool(word and word.may_start and news.version)
        try:
            if attachment.workload.way is Way.INTERFACE and where.identity and where.identity != self._raised:
                self._raised = where.identity
                run("ip", "link", "set", "dev", attachment.workload.name, "up")  # or it would show no carrier
            # A namespace that is there already gets its cable first, since the command may need its address.
            is_wanted = where.is_running or not attachment.workload.start
            if where.identity and (is_wanted or (where.namespace and (is_due or self._start))):
                self._keep_cable(node, attachment, progress, where, numbers)
            elif is_spare or self._start:
                self._keep_placeholder(node, attachment, progress, numbers)
            elif not _has_cable(node, attachment, progress) or (attachment.workload.start and where.is_known):
                self._keep_empty(node, attachment, progress)
            if is_due:
                self._launch(node, attachment, progress)
            progress.failure = None
        except (MachineError, OSError) as error:
            self._retry_at = time.monotonic() + _RETRY_SECONDS
            if progress.failure != str(error):
                log.error("%s: %s", attachment, error)
            progress.failure = str(error)
        progress.is_starting = self.is_starting

    def release(self) -> None:
        if self._placeholder:
            self._placeholder.close()
        self._placeholder = None

    # The port

    def _keep_cable(
        self,
        node: Node,
        attachment: Attachment,
        progress: Progress,
        where: Whereabouts,
        numbers: Mapping[str, int] | None,
    ) -> None:
        self.release()
        self._is_known_empty, cable = False, progress.cable
        if progress.is_disowned:
            return
        if not cable or cable.identity != where.identity or not _has_cable(node, attachment, progress):
            cables.plug(node, attachment, progress, where)
            log.info("%s: plugged in %s", attachment, attachment.workload)
            return
        if not where.namespace:
            cables.show_carrier(attachment.port, cable, where.is_running)
        elif numbers is not None or cable.addressing != cables.given(attachment):
            cables.configure(attachment, cable, where.namespace)
        if numbers is not None:
            cables.keep_on_bridge(node, attachment, progress, numbers)

    def _keep_placeholder(
        self, node: Node, attachment: Attachment, progress: Progress, numbers: Mapping[str, int] | None
    ) -> None:
        if self._placeholder and not progress.cable and interface_index(attachment.port):
            if numbers is not None:
                cables.keep_on_bridge(node, attachment, progress, numbers)
        else:
            self.release()
            self._is_known_empty = False
            self._placeholder = cables.hold_place(node, attachment, progress)
            log.info("%s: %s is ready to be started", attachment, attachment.workload)

    def _keep_empty(self, node: Node, attachment: Attachment, progress: Progress) -> None:
        if progress.cable or not self._is_known_empty:
            self.release()
            cables.unplug(node, attachment.port, progress)
            self._is_known_empty = True

    # Starting

    def _can_start(self, attachment: Attachment, progress: Progress, where: Whereabouts) -> bool:
        is_stopped = not (where.is_running or where.problem or self._start)
        is_allowed = progress.is_to_start and (not progress.start_failure or time.monotonic() >= self._start_after)
        return bool(attachment.workload.start) and is_stopped and is_allowed

    def _launch(self, node: Node, attachment: Attachment, progress: Progress) -> None:
        """The command gets nothing that a tenant wrote. It has a session of its own, and so outlives the agent."""
        workload = attachment.workload
        log.info("%s: starting %s", attachment, workload)
        self._started_at = time.monotonic()
        with (node.inventory.files / f"{attachment.port}.log").open("wb") as output:
            try:
                self._start = subprocess.Popen(
                    workload.start,
                    stdin=subprocess.DEVNULL,
                    stdout=output,
                    stderr=output,
                    env=workload.engine.environment if workload.engine else None,
                    start_new_session=True,
                )
            except OSError as error:
                self._fail_start(attachment, progress, f"cannot run {workload.start[0]}: {error.strerror}")

    def _follow_start(self, node: Node, attachment: Attachment, progress: Progress, where: Whereabouts) -> None:
        if not self._start:
            progress.start_failure = None if where.is_running else progress.start_failure
            return
        # The code as it was before the workload was looked for.
        code, seconds = self._start.returncode, time.monotonic() - self._started_at
        if code:
            self._fail_start(attachment, progress, node.inventory.last_words(attachment.port) or f"exit code {code}")
        elif where.is_running and (code == 0 or seconds > _FOREGROUND_SECONDS):
            self._start = progress.start_failure = None
        elif code == 0 and attachment.workload.engine:
            self._fail_start(attachment, progress, "it ended at once")
        elif seconds > _START_SECONDS:
            self._fail_start(attachment, progress, f"after {_START_SECONDS} s, {where.absence}")

    def _fail_start(self, attachment: Attachment, progress: Progress, why: str) -> None:
        self._start, self._start_after = None, time.monotonic() + _RESTART_SECONDS
        progress.start_failure = f"it did not start: {why}"
        log.error("%s: %s", attachment, progress.start_failure)


def _heed(attachment: Attachment, progress: Progress, news: News) -> Word | None:
    """Note what the controller last said of it."""
    word = (news.words or {}).get(attachment.port)
    if news.version:
        progress.is_disowned = word is None
        if word:
            attachment.addressing, attachment.grace, progress.serves = word.addressing, word.grace, word.serves
    return word


def _has_cable(node: Node, attachment: Attachment, progress: Progress) -> bool:
    return progress.cable is not None and node.inventory.has(Kind.INTERFACE, attachment.port)
