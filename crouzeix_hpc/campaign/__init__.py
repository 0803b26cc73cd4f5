"""Jobs, their tasks, and the driver loop over any Dask client."""
