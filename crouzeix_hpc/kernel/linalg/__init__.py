"""Matrices as real and imaginary planes; Hermitian reduction and eigenpairs, one matrix a lane.

May import `machine`.
"""
