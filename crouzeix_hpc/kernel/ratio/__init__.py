"""The ratio as a function of the variables: frame, denominator, gradient, stationarity.

May import `boundary`, `linalg`, `machine`, and `optimizer` for the min-norm point.
"""
