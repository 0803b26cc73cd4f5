"""Functions that the user names for a store's runs. What the store itself names is never run."""

import uuid
from functools import partial
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...functions.model import Setup
from .bound import BoundObjective
from .case import ObjectiveCase
from .constraint_table import check_objective
from .job import ObjectiveJob
from .packing import Packed, pack
from .process import process_for

_TIMEOUT = 600.0


def pack_named(functions: list[Any]) -> Packed:
    try:
        return pack(list(map(check_objective, functions)), Path.cwd(), uuid.uuid4().hex)
    except ValueError as error:
        raise InputError(
            f"{' or '.join(['--objective', '--constraint'][: len(functions)])}: {error}"
        ) from None


def bind(packed: Packed, job: ObjectiveJob, case: ObjectiveCase, setup: Setup) -> BoundObjective:
    place = partial(process_for, packed.shipments[0])
    return BoundObjective(place, case.name, setup, job.timeout or _TIMEOUT, job.bfgs)
