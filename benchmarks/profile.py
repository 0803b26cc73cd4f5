"""Where the kernel's time goes, by Linux `perf`, and how much of its arithmetic is packed.

The kernel is compiled afresh with its larger functions kept apart, so that samples have names.
"""

import os
import re
import signal
import subprocess
import tempfile
import time
import timeit
from collections import Counter
from pathlib import Path
from typing import Any

from tabulate import tabulate

CASES = ((2, 3), (3, 3), (5, 3), (10, 3), (10, 10))
SECONDS_EACH = 4


def keep_functions_apart(library: Any) -> None:
    own = next(
        function for function in library._final_module.functions if not function.is_declaration
    )
    if b"alwaysinline" not in b" ".join(own.attributes):
        own.add_function_attribute("noinline")


def write_symbol_map(library: Any, path: Path) -> None:
    names = [function.name for function in library.get_defined_functions()]
    starts = sorted((library.get_pointer_to_function(name), name) for name in names)
    with path.open("w") as file:
        for (start, name), (end, _) in zip(starts, [*starts[1:], (2**64, "")], strict=True):
            parts = []
            rest = name.removeprefix("_ZN")
            while match := re.match(r"\d+", rest):
                stop = match.end() + int(match[0])
                parts.append(rest[match.end() : stop])
                rest = rest[stop:]
            if start and parts:
                print(f"{start:x} {min(end - start, 1 << 18):x} {parts[-1]}", file=file)


def sample(n: int, m: int, folder: str) -> Counter[str]:
    from crouzeix_hpc.campaign.job import load_job
    from crouzeix_hpc.campaign.task import Task, run_task
    from crouzeix_hpc.problems.crouzeix.case import Case

    data = f"--output={folder}/perf.data"
    with subprocess.Popen(
        ["perf", "record", "-q", "-e", "cpu-clock", data, f"--pid={os.getpid()}"]
    ) as perf:
        deadline = time.monotonic() + SECONDS_EACH
        first = 0
        while time.monotonic() < deadline:
            run_task(Task(load_job("paper"), Case(n, m, "complex"), first, 100))
            first += 100
        perf.send_signal(signal.SIGINT)
    command = ["perf", "report", "-q", "--stdio", "--sort=sym", f"--input={folder}/perf.data"]
    shares: Counter[str] = Counter()
    for share, name in re.findall(
        r"([\d.]+)%\s+\[.\] (\S+)", subprocess.check_output(command, text=True)
    ):
        shares[name] += float(share)
    return shares


def gigaflops(n: int = 10, repeats: int = 200_000) -> tuple[float, float]:
    """Of the Householder reduction with its input; and of OpenBLAS's dgemm, as the peak."""
    import numba
    import numpy as np

    from crouzeix_hpc.kernel.boundary.pair import Pair
    from crouzeix_hpc.kernel.boundary.support import SupportSolver, aim
    from crouzeix_hpc.kernel.machine.lanes import LANES, splat

    @numba.njit
    def reduce_often(support: SupportSolver, count: int) -> None:
        for _ in range(count):
            aim(support, splat(0.6 + 0.8j))

    support = SupportSolver(Pair(n, 0, False, 0))
    square = np.random.default_rng(0).normal(size=(1500, 1500))
    support.pair.matrix.fill(np.triu(square[:n, :n] + 1j * square[-n:, -n:]))
    reduce_often(support, 1)
    # For each trailing block of order s, a Hermitian product and a rank-two update.
    flops = LANES * (3 * n * (n + 1) + sum(16 * s * s + 8 * s for s in range(2, n)))
    return (
        repeats
        * flops
        / min(timeit.repeat(lambda: reduce_often(support, repeats), number=1))
        / 1e9,
        2 * len(square) ** 3 / min(timeit.repeat(lambda: square @ square, number=1)) / 1e9,
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        os.environ["NUMBA_CACHE_DIR"] = folder
        from crouzeix_hpc.kernel import entry
        from crouzeix_hpc.kernel.machine.link_only import LinkOnlyLibrary

        LinkOnlyLibrary._optimize_final_module = keep_functions_apart
        entry.load_kernel()
        library = next(iter(entry.run_batch.overloads.values())).library
        symbols = Path(f"/tmp/perf-{os.getpid()}.map")  # perf looks nowhere else
        write_symbol_map(library, symbols)
        profiles = [sample(n, m, folder) for n, m in CASES]
        symbols.unlink()
    names = [name for name, _ in sum(profiles, Counter()).most_common(18)]
    rows = [[name, *(profile[name] for profile in profiles)] for name in names]
    print(tabulate(rows, ["% of time", *(f"n={n} m={m}" for n, m in CASES)], floatfmt=".1f"))
    kinds = Counter(
        re.findall(r"\tv?(?:fn?m\w+|mul|add|sub|div|sqrt)([ps])d\s", library.get_asm_str())
    )
    print(f"\nArithmetic instructions in the assembly: {kinds['p']} packed, {kinds['s']} scalar")
    print("Gflop/s: {:.1f} in the reduction at n = 10, {:.1f} in dgemm".format(*gigaflops()))


if __name__ == "__main__":
    main()
