"""The first step of `crouzeix doctor`'s job. It reports through the job's log, a line a check.

python -m crouzeix_hpc.cluster.slurm.probe ADDRESS FOLDER KEYS
"""

import importlib
import socket
import ssl
import sys
from collections.abc import Callable
from pathlib import Path
from urllib.parse import urlsplit

from ...version import __version__

PREFIX = "crouzeix probe"
QUESTION = "question"
ANSWER = "answer"
_CONNECTING_SECONDS = 10


def _import() -> str:
    importlib.import_module("crouzeix_hpc.campaign.task")
    importlib.import_module("crouzeix_hpc.kernel.machine.loading")
    return __version__


def _answer(folder: Path) -> str:
    (folder / ANSWER).write_bytes((folder / QUESTION).read_bytes())
    return ""


def _connect(address: str, keys: Path | None = None) -> str:
    parts = urlsplit(address)
    with socket.create_connection((parts.hostname, parts.port or 0), _CONNECTING_SECONDS) as link:
        if keys is None:
            return ""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname = False  # as in Dask: the one certificate is its own authority
        context.load_verify_locations(keys / "certificate.pem")
        context.load_cert_chain(keys / "certificate.pem", keys / "key.pem")
        with context.wrap_socket(link) as secured:
            return secured.version() or ""


def _report(name: str, check: Callable[[], str]) -> bool:
    try:
        print(f"{PREFIX}|{name}|ok|{check()}", flush=True)
    except Exception as error:
        print(f"{PREFIX}|{name}|failed|{' '.join(f'{type(error).__name__}: {error}'.split())}")
        return False
    return True


def main(address: str, folder: str, keys: str) -> int:
    can_import = _report("import", _import)
    _report("shared folder", lambda: _answer(Path(folder)))
    can_join = _report("network", lambda: _connect(address))
    if can_join and address.startswith("tls"):
        can_join = _report("TLS", lambda: _connect(address, Path(keys)))
    return 0 if can_import and can_join else 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
