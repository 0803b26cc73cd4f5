"""The plateaus of the ratio, which lie between 1/2 and 1."""

from collections import Counter
from typing import Any

from ...analysis.plateaus import Plateau, PlateauTally, Widths, count_values, locate_plateaus
from ...arrays import Array
from ...problem import Rows

# Runs within five times this belong to a plateau; the paper's tables span up to 3e-4.
CORE_WIDTH = 1e-4
HALF_WIDTH = Widths(CORE_WIDTH).half
ABOVE_ONE = 1 + HALF_WIDTH
WIDTHS = Widths(CORE_WIDTH, ABOVE_ONE)


def is_inner(value: float) -> bool:
    return 0.5 + HALF_WIDTH < value < 1 - HALF_WIDTH


def find_plateaus(f: Array, has_moved: Array | None = None) -> list[Plateau]:
    return locate_plateaus(f, WIDTHS, has_moved)


class RatioTally(PlateauTally):
    columns = ("z_eps_count", "disc")

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.sizes: Counter[int] = Counter()  # of Z_ε
        self.discs_less_others = 0  # in the core

    def add_moved(self, rows: Rows, is_core: Array) -> None:
        super().add_moved(rows, is_core)
        self.sizes += count_values(rows["z_eps_count"])
        self.discs_less_others += 2 * int(rows["disc"][is_core].sum()) - int(is_core.sum())
