"""The compiled kernel. `entry` holds the functions that Python calls; docs/numerics.md, the method."""
