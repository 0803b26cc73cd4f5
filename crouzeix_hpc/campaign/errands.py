"""What the driver asks of a worker, and the ways in which the rows get to the store."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum, auto

from ..store.staging import STAGING_ERRORS, Stage
from .pulse import beating
from .spans import Span
from .tally import Tally
from .task import Task, TaskResult, run_task

_WRITING_SECONDS = 15.0


class Way(Enum):
    ROWS = auto()  # they go back to the driver
    CHUNK = auto()  # the task is a whole chunk, which the worker stages
    PIECE = auto()  # the worker stages part of a chunk
    JOIN = auto()  # no runs: the worker makes a chunk of its pieces


@dataclass(frozen=True)
class Errand:
    way: Way
    span: Span
    task: Task | None = None
    stage: Stage | None = None
    pieces: tuple[tuple[Span, str], ...] = ()  # in order, with their names
    made: float = field(default_factory=time.monotonic, compare=False)  # by the driver's clock


@dataclass(frozen=True)
class Receipt:
    """For staged rows."""

    name: str
    tally: Tally | None  # of a whole chunk
    seconds: float
    cpu: str


@dataclass(frozen=True)
class NotStaged:
    reason: str


def perform_all(
    errands: list[Errand], work: Callable[[Task], TaskResult] = run_task
) -> list[TaskResult | Receipt | NotStaged]:
    return [_perform(errand, work) for errand in errands]


def _perform(
    errand: Errand, work: Callable[[Task], TaskResult]
) -> TaskResult | Receipt | NotStaged:
    stage = errand.stage
    if stage and not os.access(stage.folder, os.W_OK):
        return NotStaged(f"{stage.folder} is not there, or not writable")
    result = work(errand.task) if errand.task else TaskResult({}, "")
    if not stage:
        return result
    try:
        with beating(lambda: None, _WRITING_SECONDS):
            rows = result.rows or stage.take_pieces(name for _, name in errand.pieces)
            is_piece = errand.way == Way.PIECE
            name = stage.put_piece(rows) if is_piece else stage.put_chunk(rows)
    except STAGING_ERRORS as error:
        return NotStaged(str(error))
    tally = None if is_piece else Tally.of(rows["f"])
    return Receipt(name, tally, float(rows["seconds"].sum()), result.cpu)
