"""The built-in problems: the Crouzeix ratio, the domains, and the user's objective.

The engine sees a problem only as a subclass of `problem.Job`, which `registry` finds by its name.
docs/new-problem.md shows how to add one, also from outside this package.
"""
