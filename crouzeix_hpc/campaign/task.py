"""What a worker does: consecutive runs of one case."""

from dataclasses import dataclass
from typing import NamedTuple

from ..arrays import Array
from ..kernel.entry import load_kernel
from ..kernel.machine.cpu import cpu_name
from ..numerics.batch import Minimizer, Structure, to_variables
from ..store.case import Case
from .costs import guess_evaluation_seconds
from .job import Job
from .pulse import beating
from .starts import starting_points

# A worker with another CPU compiles the kernel first, or waits for a neighbour to.
_LOADING_SECONDS = 900.0
# In usual evaluations: the search may take the most nodes that it is allowed.
_SLOWEST_EVALUATION = 2000


@dataclass(frozen=True)
class Task:
    """`source` has the stored rows to go on from; without it, the starts come from the seed."""

    job: Job
    case: Case
    first_run: int
    count: int
    source: dict[str, Array] | None = None

    @property
    def structure(self) -> Structure:
        return Structure.of_run(self.case.n, self.case.m, self.case.is_real, self.case.hold)

    def minimizer(self) -> Minimizer:
        return Minimizer(self.structure, self.job.eps, self.job.bfgs, self.job.refinement)

    def starts(self) -> Array:
        if self.source:
            return to_variables(self.structure, self.source["c"], self.source["A"])
        return starting_points(self.job.seed, self.job.alpha, self.case, self.first_run, self.count)


class TaskResult(NamedTuple):
    rows: dict[str, Array]
    cpu: str


def run_task(task: Task) -> TaskResult:
    with beating(lambda: None, _LOADING_SECONDS):
        load_kernel()
    minimizer = task.minimizer()
    with beating(minimizer.position, 2 + _SLOWEST_EVALUATION * guess_evaluation_seconds(task.case)):
        rows = minimizer.run(task.starts())
    if task.source:
        rows.update(source_run=task.source["run"], source_f=task.source["f"])
    return TaskResult(rows, cpu_name())
