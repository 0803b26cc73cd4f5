"""The compiled kernel. Python calls it through `entry`; docs/numerics.md gives the method."""
