"""A case of the user's objective."""

import json
import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ...display import readable_json
from ...problem import Column


class ObjectiveCase(NamedTuple):
    name: str
    variables: int
    parameters: str  # as JSON

    def attributes(self) -> dict[str, Any]:
        return {"variables": self.variables, "parameters": self.parameters}

    def columns(self) -> dict[str, Column]:
        number = partial(Column, "float64", math.nan)
        return {
            "x": number("the final point", (("variable", self.variables),)),
            "f": number("the objective at x"),
            "d_norm": number(
                "distance from 0 to the hull of the gradients near x", may_be_blank=True
            ),
            "f_variation": number("how far f may be from the value at which it would settle"),
            "f_start": number("the objective at the start"),
            "d_norm_start": number("norm of the gradient at the start", may_be_blank=True),
            "seconds": number("wall-clock time of the run"),
        }

    def described_parameters(self) -> str:
        """Write the parameters as in `α = 0.5, norm = "L1"`."""
        values = json.loads(self.parameters).items()
        return ", ".join(f"{key} = {readable_json(value)}" for key, value in values)

    def keywords(self) -> dict[str, Any]:
        """Return the parameters for the objective. A list of numbers becomes an array."""
        return {key: _as_argument(value) for key, value in json.loads(self.parameters).items()}


def _as_argument(value: Any) -> Any:
    try:
        is_numeric = isinstance(value, list) and np.array(value).dtype.kind in "iuf"
    except ValueError:  # its rows differ in length
        return value
    return np.array(value) if is_numeric else value
