"""The checked, documented functions of a pair (c, A), and certificates.

May import `inputs` and `kernel`.
"""
