"""The compiled kernel; docs/numerics.md gives the method. Its doors are `entry` and `run`.

Of the package, it may import only the top-level modules.
"""
