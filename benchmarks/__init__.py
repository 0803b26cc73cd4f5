"""Measurements; see docs/performance.md. Run them from the checkout with `python -m`."""

import os

from crouzeix_hpc.threads import BLAS_VARIABLES

os.environ.update(dict.fromkeys(BLAS_VARIABLES, "1"))  # every peer gets one core
