"""A campaign in the calling process, one task after another."""

import time
from functools import partial

from ..arrays import Array
from ..errors import ObjectiveError
from ..problem import Case, Rows
from .execution import Execution, Listener
from .task import run_task
from .transport.router import Router

_TASK_SECONDS = 0.5
_COMMIT_SECONDS = 3.0


def run_here(run: Execution, listener: Listener | None) -> None:
    router = Router(run.plan, run.writer, run.progress)
    next_commit = 0.0
    router.may_stage = False
    run.progress.threads = 1

    def commit() -> None:
        nonlocal next_commit
        run.writer.commit(everything=False)
        run.tell(listener)
        next_commit = time.monotonic() + _COMMIT_SECONDS

    def take_early(case: Case, runs: Array, rows: Rows) -> None:
        router.accept_early(case, runs, rows)
        commit()

    with run.recording(router.cpus):
        try:
            while requests := router.next_requests(_TASK_SECONDS):
                if time.monotonic() >= next_commit:
                    commit()
                task = requests[0].task
                assert task
                router.accept(requests[0], result := run_task(task, partial(take_early, task.case)))
                if router.failure:
                    raise ObjectiveError(router.failure) from result.cause
        finally:
            run.writer.commit()
    run.tell(listener)
