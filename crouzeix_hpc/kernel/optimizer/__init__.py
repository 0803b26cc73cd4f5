"""The line search, BFGS and the min-norm point. Knows no matrix, and may import `machine`."""
