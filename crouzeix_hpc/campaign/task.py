"""What a worker does: consecutive runs of one case."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..arrays import Array
from ..kernel.machine.cpu import cpu_name
from ..problem import Case, Job, Minimizer, Rows, RunFailed
from .heartbeat import beating

# A worker with another CPU compiles the kernel first, or waits for a neighbour to.
_LOADING_SECONDS = 900.0
# It takes the numbers and the rows of some runs of a task, before that has ended.
Deliver = Callable[[Array, Rows], None]


class FirstError(NamedTuple):
    """An exception after which a run went on."""

    run: int
    traceback: str


@dataclass(frozen=True)
class Task:
    """A problem's Plan may give tasks of a subclass, which carry what the job alone cannot give."""

    job: Job[Any]
    case: Case
    first_run: int
    count: int

    def minimizer(self) -> Minimizer:
        return self.job.minimizer(self.case)

    def starts(self) -> Array:
        return self.job.starts(self.case, self.first_run, self.count)

    def deliver_early(self, minimizer: Minimizer, deliver: Deliver) -> None:
        """Let a task that can last long pass its finished runs on meanwhile."""

    def run(self, minimizer: Minimizer) -> Rows:
        return minimizer.run(self.starts())

    def first_error(self, minimizer: Minimizer, rows: Rows) -> FirstError | None:
        return None


class TaskResult(NamedTuple):
    """`rows` may be of the task's first runs only. `failure` then says if the next one failed."""

    rows: Rows
    cpu: str
    failure: str | None = None
    cause: BaseException | None = None  # if that was raised in this very process
    first_error: FirstError | None = None
    culprit: str = ""  # the run that failed, if it is not the next one


def run_task(task: Task, deliver: Deliver | None = None) -> TaskResult:
    with beating(lambda: None, _LOADING_SECONDS):
        task.job.load()
    minimizer = task.minimizer()
    failure = None
    cause = None
    culprit = ""
    if deliver:
        task.deliver_early(minimizer, deliver)
    try:
        with beating(minimizer.position, task.job.longest_evaluation(task.case)):
            rows = task.run(minimizer)
    except RunFailed as error:
        rows = error.rows
        failure = str(error)
        cause = error.__cause__
        culprit = error.culprit
    return TaskResult(rows, cpu_name(), failure, cause, task.first_error(minimizer, rows), culprit)
