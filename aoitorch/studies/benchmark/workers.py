"""Running independent jobs in parallel processes."""

import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Generator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, Future, as_completed
from dataclasses import dataclass
from functools import partial
from itertools import islice
from multiprocessing.connection import Connection, wait
from pathlib import Path
from typing import TypeVar

import torch

from aoitorch.catalog.imports import imports_from
from aoitorch.support import memory

Key = TypeVar("Key")
Value = TypeVar("Value")

WORKER_BYTES = 2**30  # torch itself, and one scenario's runs


@dataclass(frozen=True)
class WithImports:
    """A job whose imports look in `folders` first, including those that unpickle it in a worker."""

    folders: Sequence[Path]
    job: Callable[[], object]

    def __call__(self) -> object:
        with imports_from(self.folders):
            return self.job()

    def __reduce__(self) -> tuple[object, ...]:
        import cloudpickle  # type: ignore[import-untyped, unused-ignore]

        return WithImports, (self.folders, partial(_call_pickled, cloudpickle.dumps(self.job)))


def usual_workers(device: torch.device) -> int:
    """A worker for each core that this process may use and has the memory for; one on a GPU."""
    from joblib import cpu_count  # type: ignore[import-untyped, unused-ignore]

    most = min(int(cpu_count()), memory.available() // WORKER_BYTES)
    return max(1, most) if device.type == "cpu" else 1


def finish(
    jobs: Mapping[Key, Callable[[], Value]], workers: int
) -> Generator[tuple[Key, Value], None, None]:
    """Each job's result as it comes. An error, or closing the iterator, stops the others at once.

    Unlike the standard library's workers, loky's take a class from a notebook, and need no
    `__main__` guard in the caller's script.
    """
    if workers == 1:
        yield from ((key, job()) for key, job in jobs.items())
        return
    from joblib.externals import loky  # type: ignore[import-untyped, unused-ignore]

    lifeline, held = multiprocessing.Pipe(duplex=False)
    count = min(workers, len(jobs))
    pool = loky.ProcessPoolExecutor(count, initializer=_set_up_worker, initargs=(lifeline,))
    waiting, running = iter(jobs.items()), dict[Future[Value], Key]()
    try:
        for _ in jobs:  # no job is queued in the pool, whose shutdown fails on queued jobs
            for key, job in islice(waiting, workers - len(running)):
                running[pool.submit(job)] = key
            done = next(as_completed(running))
            yield running.pop(done), done.result()
    except BrokenExecutor as error:
        reason = str(error).splitlines()[0]
        raise OSError(f"a worker failed, so try workers=1 ({reason})") from error
    finally:
        pool.shutdown(kill_workers=True)
        lifeline.close()
        held.close()


def _call_pickled(job: bytes) -> object:
    return pickle.loads(job)()


def _set_up_worker(lifeline: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the caller handles Ctrl-C, and ends its workers
    torch.set_num_threads(1)
    threading.Thread(target=_exit_with_caller, args=(lifeline,), daemon=True).start()


def _exit_with_caller(lifeline: Connection) -> None:
    """Exit when the caller does. Only the caller holds the pipe's other end, which then closes."""
    wait([lifeline])
    os._exit(1)
