"""Importing this does the slow part of a worker's start, before it joins and is watched.

On a cluster's file system that can take a minute, and a broken installation shows here.
"""

import gc
import os

from ..system import without_garbage_collection

with without_garbage_collection():
    import distributed  # noqa: F401
    import flint  # noqa: F401

    from ..campaign.transport import messages  # noqa: F401
    from ..kernel.machine.loading import import_compiler

    import_compiler()
    gc.freeze()  # or each worker would search these modules for garbage, and so copy their pages

# It was set for this import alone; see `fork_server`.
os.environ.pop("PYTHONSAFEPATH", None)
