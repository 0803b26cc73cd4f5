"""The sorted values of one case, for Python."""

from matplotlib.axes import Axes

from ...axes import axes_or_new
from ...files import PathLike
from ...store.reader import StoreReader
from ..base import analysis_of
from ..samples import sample_of
from .figures import draw_sorted_runs


def plot_runs(store: PathLike, case: str, ax: Axes | None = None) -> Axes:
    """Plot the final values of f of one case in ascending order, so that plateaus show as steps.

    Parameters
    ----------
    store : str or path
        The campaign's store, finished or not.
    case : str
        The name of a case, or a pattern that matches just one.
    ax : matplotlib.axes.Axes, optional
        Where to draw. The default is a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Its line is labelled with the case's name. The frame holds every plateau, and leaves out
        the highest of the other runs, and those that diverged. Of a large case, 3,000 evenly spread
        ranks are drawn.

    Examples
    --------
    >>> import crouzeix_hpc as cz
    >>> job = {"seed": 1, "runs": 300, "cases": {"n": 2, "m": 2, "field": "real"}}
    >>> ax = cz.plot_runs(cz.run_campaign(job, "small.zarr").store, "n2_m2_real")
    >>> ax.figure.savefig("runs.png")
    """
    whole = StoreReader(store)
    reader = whole.select_one(case)
    sample = sample_of(reader, analysis := analysis_of(whole))
    values = [plateau.value for plateau in analysis.find_plateaus(sample)]
    widths = analysis.widths
    axes = axes_or_new(ax)
    draw_sorted_runs(axes, reader.case.name, sample["f"], reader.count_done(), values, widths)
    return axes
