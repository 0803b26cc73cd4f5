"""The Crouzeix ratio f(p, A) = max |p| on the field of values of A, over ‖p(A)‖₂.

After M. L. Overton, "Local Minimizers of the Crouzeix Ratio: A Nonsmooth Optimization Case Study".
Names load on first use, so that the command line starts without Numba or Dask.
"""

import lazy_loader

from . import moved

moved.install()
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__.remove("__version__")
