"""`run_refinement`, apart from its plan, which `inspect` needs without the means to launch it."""

from collections.abc import Iterable
from typing import Any

from ...campaign.execution import CampaignResult
from ...files import PathLike
from ...launch import ClientLike, launch_from_python
from ...ratio_settings import RefineSettings
from ...settings import validated
from .refinement import RefinementPlan


def run_refinement(
    source: PathLike,
    store: PathLike,
    client: ClientLike | None = None,
    workers: int | None = None,
    progress: bool | None = None,
    *,
    cases: str | Iterable[str] = (),
    f_min: float | None = None,
    f_max: float | None = None,
    limit: int | None = None,
    max_iterations: int | None = None,
    budget: RefineSettings | dict[str, Any] | None = None,
) -> CampaignResult:
    """Apply `refine` to the final pairs of a campaign, as a campaign into another store.

    Parameters
    ----------
    source : str or path
        A store of the Crouzeix ratio. It is only read.
    store : str or path
        The folder for the results. Each row has its ``source_run`` and ``source_f``.
    client, workers, progress
        As for `run_campaign`.
    cases : str or iterable of str, optional
        Names of cases, or patterns such as ``"n3_*"``. The default is all cases.
    f_min, f_max : float, optional
        Refine only the runs whose f lies in this range.
    limit : int, optional
        Refine only the first so many of those in each case.
    max_iterations : int, optional
        The limit on BFGS in each round. The default is the source's.
    budget : RefineSettings or dict, optional
        As for `refine`.

    Returns
    -------
    CampaignResult
        As for `run_campaign`.

    Examples
    --------
    Runs on the plateau at 0.7698 go on to 0.5:

    >>> import crouzeix_hpc as cz
    >>> job = {"seed": 1, "runs": 300, "cases": {"n": 2, "m": 2, "field": "real"}}
    >>> source = cz.run_campaign(job, "small.zarr").store
    >>> result = cz.run_refinement(source, "refined.zarr", f_min=0.76, f_max=0.78, limit=5)
    >>> result.total, round(result.lowest_f, 4)
    (5, 0.5)
    """
    settings = validated(RefineSettings, budget or {}, "budget")
    plan = RefinementPlan(source, settings, cases, f_min, f_max, limit, max_iterations)
    return launch_from_python(plan, store, client, workers, progress)
