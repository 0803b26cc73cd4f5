"""The Crouzeix ratio f(p, A) = max |p| on the field of values of A, over ‖p(A)‖₂.

After M. L. Overton, "Local Minimizers of the Crouzeix Ratio: A Nonsmooth Optimization Case Study".
Names load on first use, so that the command line starts without Numba or Dask.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from . import moved
from .errors import (
    AccuracyError,
    AccuracyWarning,
    ClusterError,
    CrouzeixError,
    InputError,
    ObjectiveError,
    ObjectiveWarning,
    StoreError,
    StoreWarning,
)
from .version import __version__ as __version__

if TYPE_CHECKING:
    from .analysis.frames import best, runs, summary
    from .analysis.report.page import report
    from .analysis.report.plotting import plot_runs
    from .campaign.execution import CampaignResult
    from .cluster.launch import run_campaign
    from .numerics.certify.certificate import Certificate, certify
    from .numerics.extremal.psi import Extremal, extremal
    from .numerics.field_of_values import FieldOfValues, field_of_values
    from .numerics.minimize import MinimizeResult, minimize, refine
    from .numerics.ratio import (
        RatioResult,
        StationarityResult,
        gradient,
        normalize,
        ratio,
        stationarity,
    )
    from .problems.crouzeix.launch import run_refinement
    from .settings import BfgsSettings, RefineSettings, StopReason
    from .store.tree import open_results

__all__ = [
    "AccuracyError",
    "AccuracyWarning",
    "BfgsSettings",
    "CampaignResult",
    "Certificate",
    "ClusterError",
    "CrouzeixError",
    "Extremal",
    "FieldOfValues",
    "InputError",
    "MinimizeResult",
    "ObjectiveError",
    "ObjectiveWarning",
    "RatioResult",
    "RefineSettings",
    "StationarityResult",
    "StopReason",
    "StoreError",
    "StoreWarning",
    "best",
    "certify",
    "extremal",
    "field_of_values",
    "gradient",
    "minimize",
    "normalize",
    "open_results",
    "plot_runs",
    "ratio",
    "refine",
    "report",
    "run_campaign",
    "run_refinement",
    "runs",
    "stationarity",
    "summary",
]

_HOMES = {
    "analysis.frames": "best runs summary",
    "analysis.report.page": "report",
    "analysis.report.plotting": "plot_runs",
    "campaign.execution": "CampaignResult",
    "cluster.launch": "run_campaign",
    "numerics.certify.certificate": "Certificate certify",
    "numerics.extremal.psi": "Extremal extremal",
    "numerics.field_of_values": "FieldOfValues field_of_values",
    "numerics.minimize": "MinimizeResult minimize refine",
    "numerics.ratio": "RatioResult StationarityResult gradient normalize ratio stationarity",
    "problems.crouzeix.launch": "run_refinement",
    "settings": "BfgsSettings RefineSettings StopReason",
    "store.tree": "open_results",
}

moved.install()


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
