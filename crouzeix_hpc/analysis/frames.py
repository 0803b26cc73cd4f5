"""A store's best runs, plateaus and all runs as pandas tables."""

import logging
import shutil
from collections.abc import Iterable

import pandas as pd

from ..files import PathLike
from ..store.reader import StoreReader
from ..store.schema import reason_names
from .base import analysis_of
from .best import best_run, evidence_columns, point_columns
from .summary import summarize

logger = logging.getLogger("crouzeix_hpc")


class _Plateaus(pd.DataFrame):
    """A table of plateaus that prints whole. Whatever is derived from it is a plain DataFrame."""

    def __repr__(self) -> str:
        if self.empty:
            return "No plateau: too few runs end at any one value. `best` gives the lowest runs."
        width = shutil.get_terminal_size((100, 24)).columns
        return self.to_string(line_width=width, max_rows=pd.get_option("display.max_rows"))


def best(store: PathLike, cases: str | Iterable[str] | None = None) -> pd.DataFrame:
    """Find the best run of each case of a campaign, with its point.

    Parameters
    ----------
    store : str or path
        The campaign's store, finished or not.
    cases : str or iterable of str, optional
        Names of cases, or patterns such as ``"n3_*"``. The default is all cases.

    Returns
    -------
    pandas.DataFrame
        A row for each case: ``case``, and the ``run`` with the least ``f``; ``hits``, the number of
        runs that reached that f to within ``hit_tolerance``; its ``stop_reason``; and
        its point, as NumPy arrays. That is ``x`` for your own objective, ``c`` and ``A`` for the
        Crouzeix ratio, and ``A`` and ``zeros`` for a domain. With constraints there are also
        its ``violation``, its ``multipliers`` and its ``bound_multipliers``.

        A run on your own objective that diverged or is infeasible is never the best. A case has no
        row if no other run is finished, with an f.

    See Also
    --------
    summary : The values that many runs reach, and whether they are stationary.

    Examples
    --------
    >>> import crouzeix_hpc as cz
    >>> job = {"seed": 1, "runs": 300, "cases": {"n": 2, "m": 2, "field": "real"}}
    >>> row = cz.best(cz.run_campaign(job, "small.zarr").store).iloc[0]
    >>> round(float(row["f"]), 9), round(cz.ratio(row["c"], row["A"]).value, 9)
    (0.5, 0.5)
    """
    whole = StoreReader(store)
    analysis = analysis_of(whole)
    readers = whole.select(() if cases is None else cases)
    found = {reader.case.name: best_run(reader, analysis) for reader in readers}
    rows = [{"case": name, **run.as_row()} for name, run in found.items() if run]
    point = point_columns(readers[0]) if readers else []
    evidence = evidence_columns(readers[0]) if readers else []
    names = ["case", "run", "f", "hits", "stop_reason", *point, "hit_tolerance", *evidence]
    frame = pd.DataFrame(rows, columns=names)
    frame.attrs["point"] = point
    return frame


def summary(store: PathLike, cases: str | Iterable[str] | None = None) -> pd.DataFrame:
    """Find the plateaus of a campaign: the values of f at which many runs end.

    This is the table that ``crouzeix summary`` prints.

    Parameters
    ----------
    store : str or path
        The campaign's store, finished or not.
    cases : str or iterable of str, optional
        Names of cases, or patterns such as ``"n3_*"``. The default is all cases.

    Returns
    -------
    pandas.DataFrame
        A row for each plateau, by case and then by ascending f. Every problem has these columns:

        - ``f``, the plateau's value, and ``f_min`` and ``f_max``, the range of its runs;
        - ``share`` and ``count``, of the case's finished runs that end there;
        - ``case``, and the numbers that define it, such as ``n``;
        - ``best_f``, the f of the case's best run, which may lie below every plateau;
        - ``run``, the most nearly stationary of the plateau's runs;
        - ``verdict`` on that run: "stationary", "not stationary" or "undecided";
        - ``d_norm``, the median of the stationarity measure ‖d‖.

        ``attrs["legend"]`` explains the problem's symbols. The Crouzeix ratio adds
        ``z_eps_count``, ``slope``, ``escapes_to``, ``root_multiplicity``, ``if_held`` and
        ``closed_form``, where ``slope`` is the normalized ‖d‖ behind the verdict.
        A domain adds ``norm`` and its case's ``proved_bound``.

    See Also
    --------
    best : The best run of each case, with its point.
    runs : The runs themselves.

    Examples
    --------
    >>> import crouzeix_hpc as cz
    >>> job = {"seed": 1, "runs": 300, "cases": {"n": 2, "m": 2, "field": "real"}}
    >>> plateaus = cz.summary(cz.run_campaign(job, "small.zarr").store)
    >>> plateaus[["case", "f", "verdict"]].round(4)
             case       f         verdict
    0  n2_m2_real  0.5000      stationary
    1  n2_m2_real  0.7698  not stationary
    2  n2_m2_real  1.0000      stationary
    """
    result = summarize(StoreReader(store), () if cases is None else cases)
    analysis = analysis_of(result.store)
    all_cases = list(result.store.cases)
    for notice in result.notices:
        logger.warning("%s", notice)
    rows = [
        {"case": each.case.name, "best_f": each.best and each.best.f}
        | analysis.labels(each.case, all_cases)
        | row
        for each in result.cases
        for row in analysis.plateau_rows(each)
    ]
    middle = [*analysis.labels(all_cases[0], all_cases), *analysis.plateau_columns]
    names = ["f", "share", "case", *middle, "run", "count", "best_f", "verdict"]
    frame = _Plateaus(rows, columns=names)
    frame.attrs["legend"] = analysis.legend()
    return frame


def runs(store: PathLike, cases: str | Iterable[str] | None = None) -> pd.DataFrame:
    """List the finished runs of a campaign.

    Parameters
    ----------
    store : str or path
        The campaign's store, finished or not.
    cases : str or iterable of str, optional
        Names of cases, or patterns such as ``"n3_*"``. The default is all cases.

    Returns
    -------
    pandas.DataFrame
        A row for each finished run: ``case`` and the numbers that define it, ``run``, ``f``,
        ``stop_reason`` in words, and the store's other arrays with one number a run. The table is
        held in memory, at about 150 bytes a run. A selection of its rows may be the ``starts`` of
        another campaign.

    See Also
    --------
    open_results : The final points too, which are loaded on demand.

    Examples
    --------
    >>> import crouzeix_hpc as cz
    >>> job = {"seed": 1, "runs": 300, "cases": {"n": 2, "m": 2, "field": "real"}}
    >>> table = cz.runs(cz.run_campaign(job, "small.zarr").store)
    >>> len(table), round(float(table["f"].min()), 9)
    (300, 0.5)
    """
    reader = StoreReader(store)
    analysis = analysis_of(reader)
    all_cases = list(reader.cases)
    frames = []
    for each in reader.select(() if cases is None else cases):
        names = [name for name, column in each.columns.items() if not column.axes]
        rows = each.finished([name for name in names if name != "done"])
        rows["stop_reason"] = reason_names(rows["stop_reason"])
        labels = {"case": each.case.name, **analysis.labels(each.case, all_cases)}
        frames.append(pd.DataFrame(labels | rows))
    table = pd.concat(frames, ignore_index=True)
    table.attrs["store"] = str(reader.path)
    return table
