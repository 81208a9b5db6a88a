"""Runs independent tasks on the local cores or on a Dask cluster. A task that fails stops no other."""

import contextlib
import multiprocessing
import os
import signal
from collections import Counter, deque
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from typing import Any

from gnss_ins_fusion.errors import InputError
from gnss_ins_fusion.formats.libraries import library

_ATTEMPTS = 2  # of a task whose worker dies
_CONNECT_TIMEOUT = 10.0  # s
_GRACE = 5.0  # s for a worker to remove its unfinished files
_KILLED = "the worker process was killed; did it run out of memory?"

Results = Generator[tuple[int, Any], None, None]


@dataclass(frozen=True)
class Failure:
    """Takes the place of a task's result."""

    cause: str


@dataclass(frozen=True)
class Workers:
    jobs: int | None = None  # local processes; None is one for each core
    scheduler: str | None = None  # of a Dask cluster, which is then used instead

    def map(self, function: Callable[[Any], Any], tasks: Sequence[Any]) -> Results:
        """The index and the result or `Failure` of each task, as they finish. All must be picklable."""
        if self.scheduler and tasks:
            return _on_cluster(function, tasks, self.scheduler)
        cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
        return _locally(function, tasks, self.jobs or cores)


def _attempt(function: Callable[[Any], Any], task: Any) -> Any:
    try:
        return function(task)
    except InputError as error:
        return Failure(str(error))
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")


def _serve(function: Callable[[Any], Any], pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent hears it too, and ends its workers once
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with contextlib.suppress(EOFError, OSError, KeyboardInterrupt):
        while True:
            pipe.send(_attempt(function, pipe.recv()))


def _locally(function: Callable[[Any], Any], tasks: Sequence[Any], jobs: int) -> Results:
    """Unlike with the standard pools, a killed process costs only its own task, which is tried again."""
    context = multiprocessing.get_context("spawn")
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # the workers fill the cores already
    waiting, attempts = deque(range(len(tasks))), Counter[int]()
    processes: dict[Any, Any] = {}  # by pipe
    busy: dict[Any, int] = {}
    try:
        while waiting or busy:
            while waiting and len(busy) < jobs:
                pipe = next((pipe for pipe in processes if pipe not in busy), None)
                if pipe is None:
                    pipe, far_end = context.Pipe()
                    process = context.Process(target=_serve, args=(function, far_end), daemon=True)
                    process.start()
                    processes[pipe] = process
                    far_end.close()
                busy[pipe] = waiting.popleft()
                with contextlib.suppress(OSError):  # its death shows when the answer is due
                    pipe.send(tasks[busy[pipe]])
            ready: Any = wait(list(busy))[0]
            index = busy.pop(ready)
            try:
                result = ready.recv()
            except (EOFError, OSError):
                processes.pop(ready).join()
                attempts[index] += 1
                if attempts[index] < _ATTEMPTS:
                    waiting.append(index)
                    continue
                result = Failure(_KILLED)
            yield index, result
    finally:
        for pipe, process in processes.items():
            pipe.close()
            if pipe in busy:
                process.terminate()
        for process in processes.values():
            process.join(_GRACE)
            process.kill()


def _on_cluster(function: Callable[[Any], Any], tasks: Sequence[Any], scheduler: str) -> Results:
    distributed = library("distributed", "--scheduler")
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {scheduler}: {error}") from None
    with client:
        indices = {client.submit(_attempt, function, task, pure=False): i for i, task in enumerate(tasks)}
        for future in distributed.as_completed(list(indices), loop=client.loop):
            try:
                result = future.result()
            except distributed.KilledWorker:
                result = Failure(_KILLED)
            except Exception as error:
                result = Failure(f"the cluster failed: {type(error).__name__}: {error}")
            yield indices[future], result
