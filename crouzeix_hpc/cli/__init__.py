"""The command line: arguments in, text out.

May import anything, but commands do so only when they run, so that `--help` is instant.
"""

import atexit
import gc
import sys
import warnings

import click

from .. import threads
from ..errors import CrouzeixError, InputError
from ..version import __version__
from . import campaigns, extremal, field_of_values, inspecting, results
from .output import say, show_log

_ALLOCATIONS_BETWEEN_COLLECTIONS = 50_000


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="crouzeix-hpc")
def crouzeix() -> None:
    """Minimize the Crouzeix ratio from many starts, and analyse the results."""


_ON_ONE_MATRIX = inspecting.inspect, extremal.extremal, field_of_values.field_of_values
for command in (*campaigns.COMMANDS, *results.COMMANDS, *_ON_ONE_MATRIX):
    crouzeix.add_command(command)


def main() -> None:
    threads.default_to_one_blas_thread()
    # Collecting garbage took a fifth of the time of the imports, and half a second at exit.
    gc.set_threshold(_ALLOCATIONS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    warnings.showwarning = lambda message, *_, **__: say(f"Warning: {message}")
    show_log()
    try:
        crouzeix(prog_name="crouzeix", obj=True)  # which says that the process is its own
    except CrouzeixError as error:
        say(f"Error: {error}")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        say(f"Error: {error.strerror or error}" + (f": {error.filename}" if error.filename else ""))
        sys.exit(1)
