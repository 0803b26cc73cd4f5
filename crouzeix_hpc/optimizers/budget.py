"""A run's limits on calls and on time, and the best point that it has seen."""

from __future__ import annotations

import math

from ..kernel.machine.jit import compiled, inlined
from ..kernel.machine.memory import Struct
from ..kernel.machine.vectors import copy
from ..settings import BfgsSettings
from . import StopCode
from .iterate import Iterate
from .oracle import Oracle, accept_trial


class Budget(Struct):
    is_limited: int
    most_calls: float
    most_seconds: float
    began: float
    best: Iterate

    def __init__(self, size: int, settings: BfgsSettings) -> None:
        super().__init__()
        self.is_limited = settings.has_budget
        self.best = Iterate(size)
        self.most_calls = settings.max_evaluations or math.inf
        self.most_seconds = settings.max_seconds or math.inf


@inlined
def open_budget(budget: Budget, now: float) -> None:
    budget.began = now
    budget.best.f = math.inf


@compiled
def note_answer(budget: Budget, oracle: Oracle) -> None:
    if oracle.is_inside and oracle.f < budget.best.f:
        accept_trial(oracle, budget.best)


@inlined
def reason_to_stop(budget: Budget, oracle: Oracle, now: float) -> StopCode:
    if oracle.calls >= budget.most_calls:
        return StopCode.EVALUATION_LIMIT
    if now - budget.began >= budget.most_seconds:
        return StopCode.TIME_LIMIT
    return StopCode.UNFINISHED


@compiled
def return_to_best(budget: Budget, oracle: Oracle, iterate: Iterate) -> None:
    iterate.f = budget.best.f
    copy(budget.best.x, iterate.x, iterate.length)
    copy(budget.best.gradient, iterate.gradient, iterate.length)
    if not oracle.has_gradient:
        for i in range(iterate.size):
            iterate.gradient[i] = math.nan
