"""Keeping Dask's own log from users. The driver reports the faults that matter, with causes."""

import logging
from contextlib import ExitStack

import distributed


def mute_dask() -> ExitStack:
    """Drop all but critical records, until the stack is closed.

    Dask's `silence_logs` ends while its loop still runs, and that is when a connection that closes
    under a pending message logs a traceback.
    """

    def is_critical(record: logging.LogRecord) -> bool:
        return record.levelno >= logging.CRITICAL

    undo = ExitStack()
    # Tornado and Bokeh share Dask's handler; asyncio has none.
    for source in (*logging.getLogger(distributed.__name__).handlers, logging.getLogger("asyncio")):
        source.addFilter(is_critical)
        undo.callback(source.removeFilter, is_critical)
    return undo


def mute_loop(client: distributed.Client) -> None:
    """Silence the client's event loop for good, which must therefore be our own.

    A timer that expires as the loop stops is reported whenever it is collected, which can be long
    after the campaign.
    """
    client.loop.asyncio_loop.set_exception_handler(lambda _loop, _context: None)
