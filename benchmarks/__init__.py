"""Measurements; see docs/performance.md. Run them from the checkout with `python -m`."""
