"""Hermitian reduction and tridiagonal eigenpairs, one matrix a lane. May import `machine`."""
