"""What the driver asks of a worker, and the routes by which the rows get to the store."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto

from ...settings import StopReason
from ...store.staging import STAGING_ERRORS, Stage
from ..heartbeat import beating
from ..sample import Sample
from ..spans import Span
from ..task import FirstError, Task, TaskResult, run_task

_WRITING_SECONDS = 15.0


class Route(Enum):
    ROWS = auto()  # they go back to the driver
    CHUNK = auto()  # the task is a whole chunk, which the worker stages
    PIECE = auto()  # the worker stages part of a chunk
    JOIN = auto()  # no runs: the worker makes a chunk of its pieces


@dataclass(frozen=True)
class Request:
    route: Route
    span: Span
    task: Task | None = None
    stage: Stage | None = None
    pieces: tuple[tuple[Span, str], ...] = ()  # in order, with their names
    never_best: tuple[StopReason, ...] = ()  # the job's, which a join does not carry
    made: float = field(default_factory=time.monotonic, compare=False)  # by the driver's clock


@dataclass(frozen=True)
class Receipt:
    """A worker's word that it has staged a task's rows."""

    name: str
    sample: Sample | None  # of a whole chunk
    seconds: float
    cpu: str
    first_error: FirstError | None


@dataclass(frozen=True)
class NotStaged:
    reason: str


def perform_all(
    requests: list[Request], work: Callable[[Task], TaskResult] = run_task
) -> list[TaskResult | Receipt | NotStaged]:
    """Perform the requests in turn.

    After a task that ends early, the rest are handed back, since they would do the same.
    """
    results: list[TaskResult | Receipt | NotStaged] = []
    for request in requests:
        results.append(result := _perform(request, work))
        if isinstance(result, TaskResult) and len(result.rows["f"]) < request.span.size:
            break
    return results


def _perform(
    request: Request, work: Callable[[Task], TaskResult]
) -> TaskResult | Receipt | NotStaged:
    stage = request.stage
    if stage and not os.access(stage.folder, os.W_OK):
        return NotStaged(f"{stage.folder} is not there, or not writable")
    result = work(request.task) if request.task else TaskResult({}, "")
    if not stage or (request.task and len(result.rows["f"]) < request.span.size):
        return result
    try:
        with beating(lambda: None, _WRITING_SECONDS):
            rows = result.rows or stage.take_pieces(name for _, name in request.pieces)
            is_piece = request.route == Route.PIECE
            name = stage.put_piece(rows) if is_piece else stage.put_chunk(rows)
    except STAGING_ERRORS as error:
        return NotStaged(str(error))
    sample = None if is_piece else Sample.of(rows, request.never_best)
    return Receipt(name, sample, float(rows["seconds"].sum()), result.cpu, result.first_error)
