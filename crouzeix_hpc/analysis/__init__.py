"""Plateaus, tables, figures, reports and exports. Reads a store; knows nothing of Dask."""
