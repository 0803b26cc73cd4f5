"""Functions that the user names for a store's runs. What the store itself names is never run."""

import uuid
from functools import partial
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...functions.model import Setup
from .case import ObjectiveCase
from .constraint_table import check_objective
from .job import ObjectiveJob
from .packing import Packed, pack
from .process import process_for
from .proxy import ObjectiveProxy

_TIMEOUT = 600.0


def pack_named(functions: list[Any]) -> Packed:
    try:
        return pack(list(map(check_objective, functions)), Path.cwd(), uuid.uuid4().hex)
    except ValueError as error:
        options = "--objective or --constraint" if len(functions) > 1 else "--objective"
        raise InputError(f"{options}: {error}") from None


def proxy_for(
    packed: Packed, job: ObjectiveJob, case: ObjectiveCase, setup: Setup
) -> ObjectiveProxy:
    opener = partial(process_for, packed.shipments[0])
    return ObjectiveProxy(opener, case.name, setup, job.timeout or _TIMEOUT, job.bfgs)
