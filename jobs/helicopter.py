"""Static output feedback for a helicopter, as an example of bounds and a nonsmooth constraint.

The plant is x′ = Ax + Bu with the output y = Cx, and the feedback u = Ky. The matrices are those of
the problem HE1 in F. Leibfritz's COMPleib (2004), after Singh and Coelho (1984).
"""

import numpy as np
from scipy.linalg import eig

A = np.array(
    [
        [-0.0366, 0.0271, 0.0188, -0.4555],
        [0.0482, -1.01, 0.0024, -4.0208],
        [0.1002, 0.3681, -0.707, 1.42],
        [0, 0, 1, 0],
    ]
)
B = np.array([[0.4422, 0.1761], [3.5446, -7.5922], [-5.52, 4.49], [0, 0]])
C = np.array([[0.0, 1, 0, 0]])


def abscissa(gain: np.ndarray, inputs: np.ndarray) -> tuple[float, np.ndarray]:
    """The largest real part of an eigenvalue of A + BKC, and its gradient in K."""
    values, left, right = eig(A + inputs @ gain[:, None] @ C, left=True)
    k = values.real.argmax()
    u, v = left[:, k].conj(), right[:, k]
    return values[k].real, (u @ inputs * (C @ v) / (u @ v)).real


def nominal(gain: np.ndarray) -> tuple[float, np.ndarray]:
    return abscissa(gain, B)


def damaged(gain: np.ndarray) -> tuple[float, np.ndarray]:
    """A second plant, which is our own: the second actuator has lost half its effect."""
    return abscissa(gain, B * [1, 0.5])
