"""What a worker does: consecutive runs of one case."""

from dataclasses import dataclass
from typing import NamedTuple

from ..arrays import Array
from ..kernel.machine.cpu import cpu_name
from ..numerics.batch import Minimizer, Structure, to_variables
from ..store.schema import Case
from .job import Job
from .starts import starting_points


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
        return Structure.of_run(self.case.n, self.case.m, self.case.is_real)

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
    rows = task.minimizer().run(task.starts())
    if task.source:
        rows.update(source_run=task.source["run"], source_f=task.source["f"])
    return TaskResult(rows, cpu_name())
