"""A polygon within W(A) and one around it, which are brought together where that is needed."""

import math
from collections.abc import Callable, Mapping

import numpy as np
from scipy.integrate import cumulative_trapezoid

from ...arrays import Array
from ...errors import AccuracyError
from .geometry import convex_hull, intersection, nearest
from .solver import Solver
from .support import USED_ACCURACY, finest_accuracy, lanes_of, turn_of, uses_lapack

# A line is computed to this share of the gap that it is to close, or as finely as is wanted.
STEP_IN_ACCURACY = 1 / 64
# Angles are multiples of this, so that two lines meet at a corner that doubles can find.
LEAST_ANGLE = 2.0**-40
_MOST_ROUNDS = 200
# A line is computed to this share of the gap that is allowed in the end.
_SHARE_OF_GAP = 0.6
# So many lines at most are spread over one corner at first, since it may be a true one of W(A).
_MOST_SPREAD = 24
_ROUND_ANGLE = 2.0**-20
_POINTS_OF_ELLIPSE = 257
# One line quarters the gap at a corner. Beyond so many allowed gaps two rounds would be needed, and
# where lanes make lines cheap they are taken at once.
_GAPS_FOR_THREE_LINES = 2.5


def angle_of(direction: complex, step: float = LEAST_ANGLE) -> float:
    """Return the angle of the line with this outward normal, rounded to a power of two that is at
    most the step."""
    step = 2.0 ** math.floor(math.log2(min(max(step, LEAST_ANGLE), 1 / 8)))
    return round(-math.atan2(direction.imag, direction.real) / (2 * math.pi) / step) * step % 1


class Polygons:
    """The inner and the outer polygon of W(A), in the units of the solver's matrix.

    They begin with four rough lines.
    """

    def __init__(self, solver: Solver) -> None:
        self.solver = solver
        self.finest = solver.finest
        self.heights: dict[float, float] = {}  # by angle
        self._accuracies: dict[float, float] = {}
        self.inner = np.zeros(0, complex)
        self.add(dict.fromkeys((0.0, 0.25, 0.5, 0.75), 0.0))

    def add(self, accuracies: Mapping[float, float]) -> None:
        points = []
        for angle, (height, point, noise) in self.solver.lines(accuracies):
            self.finest = max(self.finest, finest_accuracy(noise))
            self.heights[angle] = min(height, self.heights.get(angle, math.inf))
            points.append(point)
        self._accuracies |= {angle: each or math.inf for angle, each in accuracies.items()}
        self.inner = convex_hull(np.append(self.inner, points))
        turns, heights = self.lines()
        # The rare start that missed an eigenvalue would mostly show here.
        if any(((turns * z).real > heights + self.finest).any() for z in points):
            raise AccuracyError("a point of W(A) lies beyond a support line; is A linear?")
        self.outer = intersection(turns, heights)[0]

    def lines(self) -> tuple[Array, Array]:
        angles, heights = np.array(sorted(self.heights.items())).T
        return turn_of(angles), heights

    @property
    def size(self) -> float:
        """A size that is at most half the diameter of W(A)."""
        turned = self.inner[:, None] * turn_of(np.arange(16) / 32)
        return float(np.ptp(turned.real, axis=0).max()) / 2

    @property
    def _has_lanes(self) -> bool:
        return lanes_of(self.solver.matrix) > 1

    def _halfway_to_neighbours(self, angle: float) -> list[float]:
        """Return the angles between this one and those of the nearest lines on each side."""
        others = np.array([other for other in self.heights if other != angle])
        offsets = ((others - angle) % 1).min(), -((angle - others) % 1).min()
        return [round((angle + each / 2) / LEAST_ANGLE) * LEAST_ANGLE % 1 for each in offsets]

    def close_in(self, points: Array, allowed: Array | float, is_final: bool = False) -> bool:
        """Add a line for each of these outer points that is further than allowed from the inner
        polygon. It cuts the point off, or brings the inner polygon nearer. False if there is none.

        `is_final` asks for the accuracy that is wanted in the end, and not one step towards it.
        """
        gaps, directions, lengths = nearest(self.inner, points)
        allowed = np.broadcast_to(np.maximum(allowed, 4 * self.finest), len(points))
        accuracies: dict[float, float] = {}
        for k in np.flatnonzero(gaps > allowed).tolist():
            accuracy = max(
                _SHARE_OF_GAP * allowed[k], 0 if is_final else STEP_IN_ACCURACY * gaps[k]
            )
            # Round angles recur: on the opposite side, and in later questions.
            step = gaps[k] / (lengths[k] + gaps[k]) / math.pi
            while self._accuracies.get(angle_of(directions[k], step), math.inf) <= accuracy:
                if (step := step / 4) < LEAST_ANGLE:
                    break
            else:
                angle = angle_of(directions[k], step)
                accuracies[angle] = accuracy
                if is_final and self._has_lanes and gaps[k] > _GAPS_FOR_THREE_LINES * allowed[k]:
                    accuracies |= dict.fromkeys(self._halfway_to_neighbours(angle), accuracy)
        if is_final and np.ptp(allowed) == 0 and not uses_lapack(self.solver.matrix):
            # One run of Lanczos's method finds both ends of the spectrum.
            accuracies |= {(angle + 0.5) % 1: each for angle, each in accuracies.items()}
        if accuracies:
            self.add(accuracies)
        return bool(accuracies)

    def _spread_lines(self, allowed: float) -> None:
        """Add at once the lines that W(A) would need if it were an ellipse in its rough box.

        Lanes are then full, where bisection would begin with rounds of one or two lines. A real
        matrix needs those of one quadrant, as a run finds both ends of the spectrum.
        """
        a = (self.heights[0.0] + self.heights[0.5]) / 2
        b = (self.heights[0.25] + self.heights[0.75]) / 2
        # Between the points at t and t + δ of a·cos t + ib·sin t, the corner of the tangents lies
        # about δ²ab/(4·speed) from the chord. The lines are spread so that those gaps are equal.
        parameters = np.linspace(0, np.pi / 2, _POINTS_OF_ELLIPSE)
        speeds = np.hypot(a * np.sin(parameters), b * np.cos(parameters))
        accuracy = self.solver.rounded(_SHARE_OF_GAP * allowed)
        gap = max(allowed - USED_ACCURACY * accuracy, self.finest)
        needed = cumulative_trapezoid(np.sqrt(a * b / (4 * speeds * gap)), parameters, initial=0)
        lanes = lanes_of(self.solver.matrix)
        count = min(lanes * math.ceil(needed[-1] / lanes), _MOST_SPREAD)
        chosen = np.interp(np.arange(count) / count * needed[-1], needed, parameters)
        normals = b * np.cos(chosen) - 1j * a * np.sin(chosen)
        quadrant = {angle_of(normal, _ROUND_ANGLE) for normal in normals} | {0.25}
        angles = {
            (sign * angle + half) % 1 for angle in quadrant for sign in (1, -1) for half in (0, 0.5)
        }
        self.add(dict.fromkeys(angles, accuracy))

    def close_all(self, allowed: Callable[[], Array | float]) -> None:
        """Add lines until every outer corner is within the allowed distance of the inner
        polygon."""
        is_first = True
        for _ in range(_MOST_ROUNDS):
            gaps = nearest(self.inner, self.outer).distances
            excess = float((gaps / np.maximum(allowed(), 4 * self.finest)).max())
            self.solver.report(
                f"{len(self.heights)} lines, {excess:.3g} times the gap that is wanted"
            )
            if excess <= 1:
                return
            wanted = allowed()
            if is_first and self._has_lanes and isinstance(wanted, float):
                is_first = False
                self._spread_lines(wanted)
            elif not self.close_in(self.outer, wanted, is_final=True):
                break
        raise AccuracyError("the boundary of W(A) could not be resolved; try a larger tolerance")
