"""Modules, and what was in them, keep working under the names that they had in any release."""

import sys
from functools import partial
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from operator import attrgetter
from types import ModuleType
from typing import Any

# Each new folder, with the old folder and the modules that came from there.
_MOVES = {
    "cluster.slurm": ("cluster", "commands fleet site walltime worker_job"),
    "inputs": ("analysis", "number_text pair_files"),
    "kernel.boundary": ("kernel", "arcs edges nodes numerator support"),
    "kernel.linalg": ("kernel", "hermitian tridiagonal"),
    "kernel.machine": ("kernel", "jit lanes memory vectors"),
    "kernel.ratio": ("kernel", "denominator frame gradient normal_form stationarity"),
    "kernel.optimizer": ("kernel", "bfgs hull line_search"),
}
_NEW_NAMES = {
    f"{__package__}.{old}.{name}": f"{__package__}.{new}.{name}"
    for new, (old, names) in _MOVES.items()
    for name in names.split()
}
_RENAMED = {
    "analysis.atlas": "problems.crouzeix.atlas",
    "analysis.closed_forms": "problems.crouzeix.closed_forms",
    "analysis.configuration": "numerics.configuration",
    "analysis.figures": "analysis.report.figures",
    "analysis.inspection": "problems.crouzeix.inspection",
    "analysis.latex": "analysis.report.latex",
    "analysis.tables": "problems.crouzeix.tables",
    "campaign.courier": "campaign.transport.client",
    "campaign.errands": "campaign.transport.messages",
    "campaign.pulse": "campaign.heartbeat",
    "campaign.recheck": "problems.crouzeix.recheck",
    "campaign.routes": "campaign.transport.router",
    "campaign.starts": "problems.seeding",
    "campaign.tally": "campaign.sample",
    "cluster.census": "cluster.scheduler_state",
    "cluster.muting": "cluster.dask_logging",
    "cluster.slurm.admission": "cluster.slurm.backoff",
    "cluster.slurm.janitor": "cluster.slurm.cleanup",
    "cluster.watch": "cluster.monitor",
    "numerics.balls": "numerics.certify.balls",
    "numerics.batch": "numerics.kernel_calls",
    "numerics.certificates": "numerics.certify.certificate",
    "numerics.checks": "inputs.checks",
    "numerics.curves": "numerics.certify.curves",
    "numerics.descent": "numerics.verdicts",
    "numerics.enclosure": "numerics.certify.enclosure",
    "numerics.evaluation": "numerics.ratio",
    "numerics.geometry": "numerics.field_of_values",
    "numerics.optimization": "numerics.minimize",
    "numerics.stacks": "numerics.broadcasting",
    "problems.interface": "problem",
    "problems.objective.shipping": "problems.objective.packing",
    "problems.registry": "registry",
    "kernel.objective": "kernel.ratio",
    "store.case": "problems.crouzeix.case",
}
_RATIO = "anchoring denominator frame gradient holding normal_form ratio rounding stationarity"
_RENAMED |= {f"kernel.objective.{name}": f"kernel.ratio.{name}" for name in _RATIO.split()}
_NEW_NAMES |= {f"{__package__}.{old}": f"{__package__}.{new}" for old, new in _RENAMED.items()}
# By a module's present name: where the names that have left it are now, as NEW or OLD=NEW.
_DEPARTED = {
    "analysis.plateaus": {
        "problems.crouzeix.plateaus": "ABOVE_ONE CORE_WIDTH HALF_WIDTH find_plateaus is_inner"
    },
    "analysis.status": {"analysis.status": "store_status=status"},
    "analysis.report": {"analysis.report.page": "write_report"},
    "analysis.report.figures": {
        "problems.crouzeix.figures": "before_and_after pair_pictures "
        "extremal_picture=result_picture plateau_pictures sorted_values"
    },
    "analysis.verify": {"moved": "verify_store"},
    "campaign.costs": {
        "problems.crouzeix.job": "guess_seconds=RatioJob.guess_seconds guess_evaluation_seconds"
    },
    "campaign.job": {
        "problems.crouzeix.job": "Job=RatioJob CaseTable MAX_CAMPAIGN_ORDER",
        "problem": "MAX_CASES MAX_RUNS",
    },
    "campaign.plan": {
        "problems.crouzeix.refinement": "RefinementPlan refinement_task task_of_stored_run"
    },
    "campaign.sample": {"campaign.sample": "Tally=Sample"},
    "campaign.transport.client": {
        "campaign.transport.client": "Courier=TaskClient Parcel=Submission"
    },
    "campaign.transport.messages": {"campaign.transport.messages": "Errand=Request Way=Route"},
    "campaign.transport.router": {"campaign.transport.router": "Routes=Router"},
    "cli.output": {
        "campaign.progress_display": "ProgressDisplay describe_pace",
        "display": "format_points",
    },
    "cluster.launch": {
        "launch": "ClientLike launch launch_from_python run_campaign",
        "problems.crouzeix.launch": "run_refinement",
    },
    "cluster.monitor": {"cluster.monitor": "Watch=Monitor"},
    "cluster.scheduler_state": {
        "cluster.scheduler_state": "take_census=describe_workers end_census=stop_describing"
    },
    "cluster.slurm.backoff": {"cluster.slurm.backoff": "Admission=SubmissionBackoff"},
    "cluster.slurm.queue": {"cluster.slurm.queue": "Job=QueuedJob"},
    "cluster.workers": {"cluster.workers": "WatchOptions=MonitorOptions TASK_MODULE=PRELOAD"},
    "kernel.ratio": {
        "kernel.ratio.ratio": "Ratio forget evaluate differentiate NOT_FINITE=OVERFLOW "
        "ZERO_DENOMINATOR TOO_MANY_NODES"
    },
    "problems.crouzeix.figures": {"analysis.report.figures": "convergence"},
    "problems.crouzeix.plateaus": {"problems.crouzeix.analysis": "RatioPlateau"},
    "problems.objective.case": {
        "problems.objective.table": "ObjectiveTable",
        "problems.objective.constraint_table": "check_objective",
    },
    "problems.objective.runs": {"problems.objective.calls": "WrongResult describe_failure"},
    "problems.seeding": {"problems.crouzeix.job": "starting_points"},
    "settings": {
        "ratio_settings": "DEFAULT_EPS Fixed Hold MAX_DEGREE MAX_ORDER NO_HOLD NumberField "
        "RefineSettings SUSPICIOUS_BELOW count_variables format_lowest"
    },
}


def verify_store(
    path: Any, sample: int | None, proofs: int = 0, cases: Any = (), objective: Any = None
) -> Any:
    verify = import_module(f"{__package__}.analysis.verify").verify
    return verify(path, cases, sample=sample, certify=proofs, objective=objective)


def _find_departed(module: str, name: str) -> Any:
    for home, names in _DEPARTED[module.partition(".")[2]].items():
        for entry in names.split():
            if entry.partition("=")[0] == name:
                return attrgetter(entry.split("=")[-1])(import_module(f"{__package__}.{home}"))
    raise AttributeError(f"module {module!r} has no attribute {name!r}")


class _OldNames:
    """Both names of a module give the same object, so classes and pickles agree."""

    def find_spec(self, name: str, path: Any, _target: object = None) -> ModuleSpec | None:
        if name in _NEW_NAMES:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        if not (name.startswith(f"{__package__}.") and name.partition(".")[2] in _DEPARTED):
            return None
        if (spec := PathFinder.find_spec(name, path)) and spec.loader:
            module = ModuleType(name)
            module.__getattr__ = partial(_find_departed, name)  # type: ignore[method-assign]
            spec.loader.create_module = lambda _spec: module  # type: ignore[method-assign, assignment]
        return spec

    def create_module(self, _spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_NEW_NAMES[module.__name__])


def install() -> None:
    sys.meta_path.insert(0, _OldNames())
