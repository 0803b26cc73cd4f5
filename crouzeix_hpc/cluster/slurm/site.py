"""A site's settings: dask-jobqueue's own configuration, with SITE.yaml on top."""

import logging
import os
import re
from difflib import get_close_matches
from pathlib import Path
from typing import Annotated, Any, NamedTuple, Self

import dask
from dask.utils import parse_bytes
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from ...errors import InputError
from ...files import local_path
from ...settings import validated
from ..workers import DEFAULT_LEAST_WORK, Duration, MonitorOptions, Seconds
from . import jobqueue  # noqa: F401  (for its defaults)
from .site_files import configured_as_written, read_site_file

_Lines = Annotated[
    list[str],
    BeforeValidator(lambda x: x.splitlines() if isinstance(x, str) else x),
    BeforeValidator(
        lambda x: [item for item in x if item is not None] if isinstance(x, list | dict) else x
    ),
]


def _check_line(text: str) -> str:
    if not text or "\n" in text:
        raise ValueError("should be one line of text")
    return text


_Line = Annotated[str, AfterValidator(_check_line)]
# Measured: a worker process holds 0.3 GB, and up to 0.7 GB while it compiles.
_MEGABYTES_PER_PROCESS = 1000
_MEGABYTES_PER_CORE = 250
_NEW_KEYS = {
    "project": "account",
    "job-extra": "job-extra-directives",
    "env-extra": "job-script-prologue",
    "header-skip": "job-directives-skip",
    "extra": "worker-extra-args",
}
logger = logging.getLogger("crouzeix_hpc")


def _spelling(key: object) -> str:
    return str(key).lower().replace("_", "-")


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True, alias_generator=_spelling)


class JobOptions(_Section):
    """The keys of `jobqueue.slurm`. One process a job is enough, as the kernel drops the GIL."""

    queue: _Line | None = None
    account: _Line | None = None
    cores: int = Field(default=4, ge=1, le=4096)
    processes: int = Field(default=1, ge=1)
    memory: str | None = None
    walltime: _Line | None = "00:30:00"
    interface: _Line | None = None
    python: _Line | None = None
    death_timeout: Seconds | None = 60
    local_directory: str | None = None
    log_directory: str | None = None
    shared_temp_directory: str | None = None
    shebang: str = "#!/usr/bin/env bash"
    job_cpu: int | None = None
    job_mem: _Line | None = None
    job_script_prologue: _Lines = []
    job_extra_directives: _Lines = []
    job_directives_skip: _Lines = []
    worker_extra_args: _Lines = []
    scheduler_options: dict[str, Any] = {}
    name: str | None = None  # both are replaced: the job's name identifies the campaign
    worker_command: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _read_nulls(cls, values: Any) -> Any:
        """Let a null unset what can be unset, and leave the rest at its default."""
        unsettable = ("walltime", "death-timeout")
        return {key: item for key, item in values.items() if item is not None or key in unsettable}

    @model_validator(mode="after")
    def _check_resources(self) -> Self:
        if self.processes > self.cores:
            raise ValueError("`processes` cannot exceed `cores`")
        megabytes = _MEGABYTES_PER_PROCESS * self.processes + _MEGABYTES_PER_CORE * self.cores
        self.memory = self.memory or f"{megabytes}MB"
        if parse_bytes(self.memory) < 10**8:
            raise ValueError(f"`memory` is only {self.memory} bytes; give a unit, as in 2GB")
        return self

    def directive(self, short: str, long: str) -> str | None:
        """Return the last value that the site's own #SBATCH lines give an option."""
        lines = [line for line in self.job_script_prologue if line.startswith("#SBATCH")]
        pattern = rf"(?:^|\s)(?:-{short}\s*|--{long}[=\s]+)[\"']?([^\s\"']+)"
        values = re.findall(pattern, "\n".join([*self.job_extra_directives, *lines]))
        return values[-1] if values else None

    @property
    def clusters(self) -> str:
        exported = os.environ.get("SBATCH_CLUSTERS") or os.environ.get("SLURM_CLUSTERS")
        return self.directive("M", "clusters?") or exported or ""


class _JobQueue(_Section):
    slurm: JobOptions = JobOptions()


class FleetOptions(_Section, MonitorOptions):
    jobs: int = Field(default=2, ge=1, le=10_000)
    least_work: Annotated[Duration, Field(ge=0)] = DEFAULT_LEAST_WORK
    tls: bool = True


class _Sections(_Section):
    jobqueue: _JobQueue = _JobQueue()
    crouzeix: FleetOptions = FleetOptions()


class Site(NamedTuple):
    job: JobOptions
    fleet: FleetOptions
    dask_settings: dict[str, Any]  # the file's other sections, for the scheduler and the workers


_JOB_KEYS = {_spelling(name) for name in JobOptions.model_fields}
_OUR_KEYS = {*_JOB_KEYS, *_NEW_KEYS, *FleetOptions.model_fields, "slurm"}


def _table(values: Any, name: str, origin: object) -> dict[str, Any]:
    if not isinstance(values or {}, dict):
        raise InputError(f"{origin}: `{name}` must hold keys and values, as site.example.yaml does")
    return {_spelling(key): None if item == "" else item for key, item in (values or {}).items()}


def _job_table(values: Any, origin: object, is_strict: bool) -> dict[str, Any]:
    """Return the table in today's keys. dask-jobqueue ignores those that it does not know."""
    table = _table(values, "jobqueue.slurm", origin)
    for old, new in _NEW_KEYS.items():
        if (value := table.pop(old, None)) and not table.get(new):
            table[new] = value
    for key in sorted(table.keys() - _JOB_KEYS):
        guesses = get_close_matches(key, [*_JOB_KEYS, *_NEW_KEYS], 1, 0.8)
        words = f"{origin}: `jobqueue.slurm.{key}` is not a known key"
        words += "".join(f" (did you mean `{guess}`?)" for guess in guesses)
        if is_strict and (guesses or key in FleetOptions.model_fields):
            raise InputError(words)
        logger.warning("%s, and is ignored.", words)
        del table[key]
    if isinstance(options := table.get("scheduler-options"), dict):
        table["scheduler-options"] = {
            _spelling(key).replace("-", "_"): item for key, item in options.items()
        }
    return table


def _check_neighbours(table: dict[str, Any], ours: list[str], prefix: str, path: Path) -> None:
    """Refuse a section that looks like a slip for a missing one. Others belong to other tools."""
    missing = [name for name in ours if name not in table]
    for key in table.keys() - ours:
        if key in _OUR_KEYS:
            raise InputError(f"{path}: `{prefix}{key}` is in the wrong table")
        for guess in get_close_matches(key, missing, 1, 0.78):
            raise InputError(
                f"{path}: `{prefix}{key}` is not a known key (did you mean `{guess}`?)"
            )


def _in_dasks_case(values: Any, known: Any) -> Any:
    """Spell the keys that Dask knows as it does. Others, such as variables' names, stay as they
    are."""
    if not (isinstance(values, dict) and isinstance(known, dict)):
        return values
    keys = {key: _spelling(key) if _spelling(key) in known else key for key in values}
    return {keys[key]: _in_dasks_case(item, known.get(keys[key])) for key, item in values.items()}


def load_site(path: Path | None) -> Site:
    origin: object = "the Dask configuration"
    job = _job_table(configured_as_written("jobqueue.slurm"), origin, False)
    fleet = _table(dask.config.get("crouzeix", {}), "crouzeix", origin)
    sections: dict[str, Any] = {}
    if path:
        path = local_path(path, "the site file")
        origin = path
        sections = _table(read_site_file(path), "the file", path)
        _check_neighbours(sections, ["jobqueue", "crouzeix", "distributed"], "", path)
        schedulers = _table(sections.pop("jobqueue", None), "jobqueue", path)
        _check_neighbours(schedulers, ["slurm"], "jobqueue.", path)
        if schedulers and "slurm" not in schedulers:
            logger.warning("%s has no section `jobqueue.slurm`.", path)
        job = dask.config.merge(job, _job_table(schedulers.get("slurm"), path, True))
        fleet |= _table(sections.pop("crouzeix", None), "crouzeix", path)
    fleet = {key: item for key, item in fleet.items() if item is not None}
    site = validated(_Sections, {"jobqueue": {"slurm": job}, "crouzeix": fleet}, origin)
    options = site.jobqueue.slurm
    if not (options.account or options.directive("A", r"acco\w*")):
        options.account = os.environ.get("SBATCH_ACCOUNT") or None
    for key in sorted(sections.keys() - dask.config.config.keys()):
        logger.warning("%s: `%s` is not a section of Dask's, and is ignored.", path, key)
    for_dask = {key: item for key, item in sections.items() if item and key in dask.config.config}
    return Site(options, site.crouzeix, _in_dasks_case(for_dask, dask.config.config))
