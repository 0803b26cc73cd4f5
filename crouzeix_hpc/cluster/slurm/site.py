"""A site's settings: dask-jobqueue's own configuration, with SITE.yaml on top."""

from pathlib import Path
from typing import Annotated, Any, Self

import dask
import dask_jobqueue  # noqa: F401  (loads the defaults of `jobqueue.slurm`)
import yaml
from dask.utils import parse_bytes
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from ...errors import InputError
from ...files import read_text
from ...settings import validated

_Lines = Annotated[
    list[str], BeforeValidator(lambda x: x.splitlines() if isinstance(x, str) else x)
]
_Word = Annotated[str, Field(pattern=r"^\S+$")]
# Measured: a worker process holds 0.3 GB, and up to 0.7 GB while it compiles.
_MEGABYTES_PER_PROCESS, _MEGABYTES_PER_CORE = 1000, 250


class _Section(BaseModel):
    model_config = ConfigDict(
        extra="forbid",
        coerce_numbers_to_str=True,
        alias_generator=lambda name: name.replace("_", "-"),
    )


class JobOptions(_Section):
    """The keys of `jobqueue.slurm`. One process a job is enough, as the kernel drops the GIL."""

    queue: _Word | None = None
    account: _Word | None = None
    cores: int = Field(default=4, ge=1, le=4096)
    processes: int = Field(default=1, ge=1)
    memory: str | None = None
    walltime: _Word = "00:30:00"
    interface: _Word | None = None
    python: str | None = None
    death_timeout: int = Field(default=60, ge=1)
    local_directory: str | None = None
    log_directory: str | None = None
    shared_temp_directory: str | None = None
    shebang: str = "#!/usr/bin/env bash"
    job_cpu: int | None = None
    job_mem: _Word | None = None
    job_script_prologue: _Lines = []
    job_extra_directives: _Lines = []
    job_directives_skip: _Lines = []
    worker_extra_args: _Lines = []
    scheduler_options: dict[str, Any] = {}
    name: str | None = None  # both are replaced: the job's name identifies the campaign
    worker_command: str | None = None

    @model_validator(mode="after")
    def _check_resources(self) -> Self:
        if self.processes > self.cores:
            raise ValueError("`processes` cannot exceed `cores`")
        megabytes = _MEGABYTES_PER_PROCESS * self.processes + _MEGABYTES_PER_CORE * self.cores
        self.memory = self.memory or f"{megabytes}MB"
        if parse_bytes(self.memory) < 10**8:
            raise ValueError(f"`memory` is only {self.memory} bytes; give a unit, as in 2GB")
        return self


class _JobQueue(_Section):
    slurm: JobOptions = JobOptions()


class FleetOptions(_Section):
    jobs: int = Field(default=2, ge=1, le=10_000)
    tls: bool = True


class Site(_Section):
    jobqueue: _JobQueue = _JobQueue()
    crouzeix: FleetOptions = FleetOptions()


def _tidy(value: Any) -> Any:
    """Dask's spelling of keys, and no key without a value."""
    if not isinstance(value, dict):
        return value
    items = ((str(key).lower().replace("_", "-"), item) for key, item in value.items())
    return {key: _tidy(item) for key, item in items if item not in (None, "", "null", "~")}


def _read(path: Path) -> dict[str, Any]:
    try:
        # Every scalar stays text, or YAML would read the walltime 1:00:00 as the number 3600.
        values = _tidy(yaml.load(read_text(path), yaml.BaseLoader) or {})
    except yaml.YAMLError as error:
        raise InputError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from None
    if not isinstance(values, dict):
        raise InputError(f"{path} must hold keys and values, as slurm/site.example.yaml does")
    return values


def load_site(path: Path | None) -> tuple[JobOptions, FleetOptions, dict[str, Any]]:
    """The worker jobs' options, the fleet's, and the file's `distributed` section for Dask."""
    known = {field.alias for field in JobOptions.model_fields.values()}
    configured = _tidy(dask.config.get("jobqueue.slurm"))
    values = {
        "jobqueue": {"slurm": {key: item for key, item in configured.items() if key in known}},
        "crouzeix": _tidy(dask.config.get("crouzeix", {})),
    }
    given = _read(path) if path else {}
    dask_section = {}
    if path and given.pop("distributed", None):
        dask_section = _tidy(yaml.safe_load(read_text(path)))["distributed"]
    site = validated(Site, dask.config.merge(values, given), path or "the Dask configuration")
    return site.jobqueue.slurm, site.crouzeix, dask_section
