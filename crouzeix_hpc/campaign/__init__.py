"""The job file, starts, tasks, and the driver loop over any Dask client.

May import `store` and all below it.
"""
