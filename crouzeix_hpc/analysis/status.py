"""How far a store has come, and who is writing to it."""

from typing import Any

from ..files import PathLike
from ..store.lock import live_driver
from ..store.reader import StoreReader


def status(store: PathLike) -> dict[str, Any]:
    """Say how far a campaign has come, as ``crouzeix status --json`` does.

    Parameters
    ----------
    store : str or path
        The campaign's store. A campaign may still be writing.

    Returns
    -------
    dict
        ``complete``; the runs ``done`` and in ``total``, also by case under ``cases``; what is
        ``missing`` from a copy; the ``executions``; the ``failure`` of your objective, if that
        ended the last one; and the ``driver`` if one is at work.

    Examples
    --------
    >>> import crouzeix_hpc as cz
    >>> job = {"seed": 1, "runs": 50, "cases": {"n": 2, "m": 2, "field": "real"}}
    >>> cz.status(cz.run_campaign(job, "fifty.zarr", workers=0).store)["done"]
    50
    """
    whole = StoreReader(store)
    cases = {
        case.name: {"done": reader.count_done(), "total": reader.rows}
        for case, reader in whole.cases.items()
    }
    gaps = whole.describe_gaps()
    done, total = (sum(case[key] for case in cases.values()) for key in ("done", "total"))
    executions = whole.attributes.get("executions", [])
    return {
        "store": str(store),
        "complete": done == total and not gaps,
        "missing": gaps,
        "done": done,
        "total": total,
        "cases": cases,
        "executions": executions,
        "failure": executions[-1].get("failure") if executions and done < total else None,
        "driver": live_driver(whole.path),
    }
