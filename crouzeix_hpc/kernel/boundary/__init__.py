"""The boundary of W(A), and the search along it for N. May import `linalg` and `machine`."""
