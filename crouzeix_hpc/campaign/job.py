"""The job file."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .. import problem
from ..errors import InputError
from ..files import PathLike, bundled, local_path, read_text
from ..registry import implied_problem, job_class
from ..settings import is_plain_row, plain, validated

JobLike = problem.Job | Mapping[str, Any] | PathLike


def _lowercase(value: Any, verbatim_keys: tuple[str, ...]) -> Any:
    if isinstance(value, dict):
        lowered = {
            name: item if name in verbatim_keys else _lowercase(item, verbatim_keys)
            for key, item in value.items()
            for name in [str(key).lower()]
        }
        if len(lowered) < len(value):
            raise InputError(f"a key is given twice, in different case, among {', '.join(value)}")
        return lowered
    if isinstance(value, list) and not is_plain_row(value):
        return [_lowercase(item, verbatim_keys) for item in value]
    return value.strip().lower() if isinstance(value, str) else value


def _checked(given: Mapping[str, Any], origin: object, folder: Path) -> problem.Job[Any]:
    named = [key for key in given if str(key).lower() == "problem"]
    kind = job_class(given[named[0]] if named else implied_problem(given))
    values = {key: plain(item) for key, item in kind.translated(given).items() if key not in named}
    job = validated(kind, _lowercase(values, kind.verbatim_keys), origin)
    job.note_origin(folder, given)
    return job


def _locate(given: PathLike) -> Path:
    """Return the file; or where there is none, the bundled job that `quick` or `jobs/quick.toml`
    names."""
    path = local_path(given, "a job that is no dict")
    if path.is_file() or path.parent not in (Path.cwd(), Path.cwd() / "jobs"):
        return path
    shipped = bundled("jobs") / (path.name.removesuffix(".toml") + ".toml")
    return shipped if shipped.is_file() else path


def load_job(job: JobLike) -> Any:
    """Load a job from a TOML file, the name of a bundled job, or a dict with the same keys."""
    if isinstance(job, problem.Job):
        return job
    if isinstance(job, Mapping):
        return _checked(job, "job", Path.cwd())
    path = _locate(job)
    try:
        values = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None
    return _checked(values, path, path.parent)
