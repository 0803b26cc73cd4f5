"""Where a campaign runs: local workers, SLURM jobs or an existing Dask cluster.

May import `campaign` and all below it.
"""
