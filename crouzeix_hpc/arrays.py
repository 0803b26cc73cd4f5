"""What every layer says of arrays."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def is_real(*arrays: Array) -> bool:
    """By type, not by value: a complex run stays complex where its imaginary parts vanish."""
    return not any(map(np.iscomplexobj, arrays))


def field_of(*arrays: Array) -> str:
    return "real" if is_real(*arrays) else "complex"
