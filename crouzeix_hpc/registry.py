"""Which problem a job or a store belongs to. A name selects among the problems that are installed
or defined, and is never itself imported."""

import pkgutil
from collections.abc import Iterator, Mapping
from importlib.metadata import entry_points
from typing import Any

from .errors import InputError
from .problem import Job

ENTRY_POINTS = "crouzeix_hpc.problems"
# Each with the keys of `cases` that imply it, where a job does not name its problem.
_BUILT_IN = {
    "objective": ("objective.job:ObjectiveJob", ("objective", "variables")),
    "domain": ("domain.job:DomainJob", ("domain", "angle")),
    "crouzeix": ("crouzeix.job:RatioJob", ("field", "m", "polynomial", "multiplicity")),
}


def _defined(kind: type[Job[Any]] = Job) -> Iterator[type[Job[Any]]]:
    for each in kind.__subclasses__():
        if "problem" in vars(each):
            yield each
        yield from _defined(each)


def job_class(name: object) -> type[Job[Any]]:
    name = str(name).strip().lower()
    if name in _BUILT_IN:
        return pkgutil.resolve_name(f"{__package__}.problems.{_BUILT_IN[name][0]}")
    defined = {each.problem: each for each in _defined()}
    if name in defined:
        return defined[name]
    installed = entry_points(group=ENTRY_POINTS)
    if name in installed.names:
        return installed[name].load()
    known = ", ".join(sorted({*_BUILT_IN, *defined, *installed.names}))
    raise InputError(f"the problem {name!r} is not known; import or install it. There are: {known}")


def _implied_by(table: Mapping[Any, Any]) -> str:
    keys = {str(key).lower() for key in table}
    for name, (_, marks) in _BUILT_IN.items():
        if keys.intersection(marks):
            return name
    needs = "; ".join(f"`{marks[0]}` for {name}" for name, (_, marks) in _BUILT_IN.items())
    raise InputError(
        f"no problem has a table of `cases` with the keys {sorted(keys)}. It needs {needs}; or "
        "the job must name its `problem`"
    )


def implied_problem(values: Mapping[str, Any]) -> str:
    tables: Any = next((item for key, item in values.items() if str(key).lower() == "cases"), [])
    if not isinstance(tables, list | tuple):
        tables = [tables]
    names = {_implied_by(table) for table in tables if isinstance(table, Mapping)}
    if len(names) > 1:
        kinds = " and ".join(sorted(names))
        raise InputError(f"a job holds one kind of problem, but its `cases` are of {kinds}")
    return next(iter(names), "crouzeix")
