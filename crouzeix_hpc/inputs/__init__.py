"""Users' matrices and polynomials: files, typed text and Python objects.

May import the package's top-level modules.
"""
