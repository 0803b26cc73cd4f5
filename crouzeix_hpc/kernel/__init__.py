"""The compiled kernel; docs/numerics.md gives the method. Its doors are `entry` and `run`.

May import `settings` and `files`. Each folder here imports only those below it in this order:
`optimizer`, `objective`, `boundary`, `linalg`, `machine`.
"""
