"""ψ(A): the boundary's samples, a conformal map, a Blaschke product, and a polynomial near it.

`psi` puts them together. May import the rest of numerics, and inputs.
"""
