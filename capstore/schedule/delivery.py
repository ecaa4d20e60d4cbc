"""The task that empties one receiver's queue. Each has a thread, so that none delays another."""

import logging
import math
import time
from datetime import UTC, datetime, timedelta

from capstore.common.retry import Backoff
from capstore.common.text import counted
from capstore.polling.state import key_of
from capstore.schedule.jobs import WatchJob
from capstore.schedule.tasks import Context, Task, TaskResult
from capstore.watch.outbox import MOST_REFUSALS, Queue
from capstore.watch.receivers.base import DeliveryError, Receiver

log = logging.getLogger("capstore")

_BACKOFF = Backoff(1, 300)
# A single run sits out the pauses between refusals, up to this in all. Otherwise the warnings
# behind a refused message would wait for two more runs.
_PATIENCE_SECONDS = 10


class DeliveryTask(Task):
    keeps_claim = True

    def __init__(self, job: WatchJob, receiver: Receiver, context: Context) -> None:
        self._queue_claim = f"queue {receiver.key} {job.name}"
        # A lasting runner delivers what it finds itself, since only its own watch wakes this.
        # A single run holds just the queue, so that a slow receiver does not keep out the next.
        claim = self._queue_claim if context.once else job.claim
        super().__init__(job, claim, context.watches, context)
        # With a single receiver, the watch's name says enough.
        self.part = receiver.label if len(job.receivers) > 1 else None
        self.label += f": {self.part}" if self.part else ""
        self._receiver = receiver
        self._queue = Queue(self.database, job.name, receiver)
        self._failures = 0
        self._failure: str | None = None
        self._not_before = 0.0
        self._patience = _PATIENCE_SECONDS if context.once else 0.0
        self._set_aside = 0

    def turn(self) -> TaskResult:
        if not self.context.claims.take(key_of(self._queue_claim)):
            return TaskResult(None, again_at=datetime.now(UTC) + timedelta(seconds=1))
        is_paused = time.monotonic() < self._not_before and self._queue.state().is_paused
        sent = 0 if is_paused else self._drain()
        # A single run logs each task's result anyway.
        if sent and not self.context.once:
            log.info("%s: delivered %s", self.label, counted(sent, "message"))
        state, problems = self._queue.state(), None
        if state.set_aside:
            aside = counted(state.set_aside, "message")
            problems = f"{aside} set aside. See: capstore watches"
            if state.set_aside > self._set_aside:
                log.error("%s: %s", self.label, problems)
        self._set_aside = state.set_aside
        if not self._failure:
            return TaskResult(f"{counted(sent, 'message')} delivered", problems=problems)
        left = min(self._not_before - time.monotonic(), _BACKOFF.longest)
        failure = f"{self._failure} Waiting: {counted(state.waiting, 'message')}."
        return TaskResult(None, failure, again_at=datetime.now(UTC) + timedelta(seconds=left))

    def _drain(self) -> int:
        """Until none is left, or there is a pause to keep. Counts those that were delivered."""
        sent, self._failure, self._not_before = 0, None, 0
        while not self.context.stop.is_set() and (head := self._queue.head()):
            try:
                self._receiver.deliver(head.message_id, head.body)
            except DeliveryError as error:
                refusals = self._queue.mark_failed(head, error)
                if refusals >= MOST_REFUSALS:
                    what = f"message {head.outbox_id} was refused {refusals} times"
                    log.warning("%s: %s: %s", self.label, what, error)
                elif not self._waited_out(error, refusals):
                    break
            else:
                self._queue.mark_delivered(head)
                sent, self._failures = sent + 1, 0
        return sent

    def _waited_out(self, error: DeliveryError, refusals: int) -> bool:
        """Keeps the pause that a failure calls for: here, or else by ending the turn."""
        # A receiver that refuses a message is alive, whatever went before.
        self._failures = refusals if error.is_refusal else self._failures + 1
        pause = max(error.wait, _BACKOFF.pause(self._failures))
        if error.is_refusal and 0 < pause <= self._patience:
            self._patience -= pause
            self.context.stop.wait(pause)
            return True
        self._not_before = time.monotonic() + (math.inf if error.is_gone else pause)
        left = ", so it is left until a restart or `watches retry`" if error.is_gone else ""
        self._failure = f"{error}{left}."
        return False
