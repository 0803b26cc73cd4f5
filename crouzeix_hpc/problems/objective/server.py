"""The objective's own process. It does what its parent asks, and then exits like any Python."""

import _thread
import os
import pickle
import queue
import signal
import sys
import threading
from contextlib import suppress
from typing import IO, Any

from ...functions.results import WrongResult
from ...system import end_with_parent
from .calls import Models, Reply, describe_failure


def read_all(pipe: IO[bytes], messages: "queue.SimpleQueue[Any]") -> None:
    """Put the pipe's messages into the queue, up to a None, which also stands for its end."""
    with suppress(EOFError, OSError, pickle.UnpicklingError), pipe:
        while (message := pickle.load(pipe)) is not None:
            messages.put(message)
    messages.put(None)


def _listen(pipe: IO[bytes], requests: "queue.SimpleQueue[Any]", busy: threading.Event) -> None:
    """Read the requests. Work that is no longer wanted gets a KeyboardInterrupt, so that it can
    clean up."""
    read_all(pipe, requests)
    if busy.is_set() and hasattr(signal, "pthread_kill"):  # which also ends a sleep or a wait
        signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
    elif busy.is_set():
        _thread.interrupt_main()


def serve() -> None:
    end_with_parent()  # even if the objective holds the GIL for ever
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a worker has it ignored,
    if hasattr(signal, "pthread_sigmask"):  # or blocked
        signal.pthread_sigmask(signal.SIG_UNBLOCK, [signal.SIGINT])
    # The objective may read and print as it likes.
    pipe = os.fdopen(os.dup(0), "rb")
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()
    busy = threading.Event()
    threading.Thread(target=_listen, args=(pipe, requests, busy), daemon=True).start()
    shipment = requests.get()
    models = shipment and Models(shipment.unpack)
    while models and (request := requests.get()):
        busy.set()
        try:
            reply = Reply(models.perform(request))
        except BaseException as error:
            reply = Reply(None, describe_failure(error), isinstance(error, WrongResult))
        busy.clear()
        sys.stdout.flush()
        pickle.dump(reply, replies)
        replies.flush()


if __name__ == "__main__":
    with suppress(KeyboardInterrupt, BrokenPipeError):
        serve()
