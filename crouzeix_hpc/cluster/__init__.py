"""Where a campaign runs: local workers, SLURM jobs or an existing Dask cluster."""
