"""The ratio as a function of the variables: frame, denominator, gradient, stationarity.

May import `boundary`, `linalg` and `machine`, and the optimizer's min-norm point.
"""
