"""The CPU that the kernel is compiled for, which NUMBA_CPU_NAME can make another than this one."""

import platform
from functools import cache
from pathlib import Path

import llvmlite.binding as llvm
import numba


@cache
def target() -> tuple[str, str, str]:
    """Return LLVM's triple, CPU name and features, chosen as Numba chooses them."""
    features = numba.config.CPU_FEATURES
    if features is None:
        try:
            features = llvm.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot list them on every system
            features = ""
    return llvm.get_process_triple(), numba.config.CPU_NAME or llvm.get_host_cpu_name(), features


@cache
def cpu_name() -> str:
    """Return the processor's model, and in brackets what was compiled for."""
    description = Path("/proc/cpuinfo")
    lines = description.read_text().splitlines() if description.exists() else []
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return f"{next(models, platform.machine())} ({target()[1]})"
