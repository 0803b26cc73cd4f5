"""Run the command line with what Windows lacks hidden from this package, but not its libraries."""

import builtins
import types

MISSING_MODULES = {"fcntl", "pwd", "resource", "termios"}
MISSING_NAMES = {
    "os": {"getuid", "geteuid", "sched_getaffinity", "killpg", "fork", "uname", "fdatasync"},
    "signal": {"SIGUSR1", "SIGHUP", "SIGKILL", "SIGSTOP", "pthread_sigmask", "SIG_BLOCK"},
    "time": {"CLOCK_THREAD_CPUTIME_ID", "clock_gettime"},
}
real_import = builtins.__import__


def poorer_import(name, globals=None, locals=None, fromlist=(), level=0):
    is_ours = level == 0 and (globals or {}).get("__name__", "").startswith("crouzeix_hpc")
    if is_ours and name in MISSING_MODULES:
        raise ModuleNotFoundError(name)
    module = real_import(name, globals, locals, fromlist, level)
    if is_ours and name in MISSING_NAMES:
        kept = {key: value for key, value in vars(module).items() if key not in MISSING_NAMES[name]}
        return types.SimpleNamespace(**kept)
    return module


builtins.__import__ = poorer_import  # also in worker processes, which import their parent's main

if __name__ == "__main__":
    from crouzeix_hpc.cli import main

    main()
