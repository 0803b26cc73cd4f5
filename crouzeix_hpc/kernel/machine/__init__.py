"""JIT options, SIMD lanes and workspaces: the only code that knows Numba's insides.

Imports nothing else of the kernel.
"""
