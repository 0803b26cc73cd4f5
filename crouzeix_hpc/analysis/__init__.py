"""Plateaus, tables, figures, reports and exports of a store.

May import `campaign` and all below it, but nothing of Dask.
"""
