"""Modules keep working under the names that they had in any release."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

# Each new folder, with the old folder and the modules that came from there.
_MOVES = {
    "cluster.slurm": ("cluster", "commands fleet site walltime worker_job"),
    "inputs": ("analysis", "number_text pair_files"),
    "kernel.boundary": ("kernel", "arcs edges nodes numerator support"),
    "kernel.linalg": ("kernel", "hermitian tridiagonal"),
    "kernel.machine": ("kernel", "jit lanes memory vectors"),
    "kernel.objective": ("kernel", "denominator frame gradient normal_form ratio stationarity"),
    "kernel.optimizer": ("kernel", "bfgs hull line_search"),
}
_NEW_NAMES = {
    f"{__package__}.{old}.{name}": f"{__package__}.{new}.{name}"
    for new, (old, names) in _MOVES.items()
    for name in names.split()
} | {f"{__package__}.numerics.checks": f"{__package__}.inputs.checks"}


class _OldNames:
    """Both names give the same module object, so classes and pickles agree."""

    def find_spec(self, name: str, _path: object, _target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in _NEW_NAMES else None  # type: ignore[arg-type]

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_NEW_NAMES[module.__name__])


def install() -> None:
    sys.meta_path.append(_OldNames())
