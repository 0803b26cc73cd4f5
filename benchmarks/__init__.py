"""Measurements; see docs/performance.md. Run them from the checkout with `python -m`."""

import os

for _variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[_variable] = "1"  # every peer gets one core
