"""Holding back Ctrl-C and a cluster's signals until a checkpoint is written."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

STOPS = [signal.SIGINT, signal.SIGTERM]
# A cluster gives one of these before it takes a job's node away. Windows has neither.
NOTICES = [each for each in signal.Signals if each.name in ("SIGUSR1", "SIGUSR2")]


@contextmanager
def held_signals() -> Iterator[list[int]]:
    """List the signals that come, and deliver them after the block: half a slot cannot be saved."""
    held: list[int] = []
    numbers = [*NOTICES, *STOPS]
    if threading.current_thread() is not threading.main_thread():
        numbers = []  # only the main thread may handle signals
    usual = {
        number: signal.signal(number, lambda number, _: held.append(number))
        for number in numbers
        if signal.getsignal(number) not in (signal.SIG_IGN, None)
    }
    try:
        yield held
    finally:
        for number, handler in usual.items():
            signal.signal(number, handler)
    for number in numbers:  # a notice goes first, as its handler may requeue the job
        if number in held:
            signal.raise_signal(number)
