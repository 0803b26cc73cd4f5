"""The Zarr store: the only code that touches Zarr. docs/store.md gives the format.

May import the package's top-level modules.
"""
