"""Worker processes that import once, and whose death costs only the item in hand.

The standard library's pools cannot say which item killed a worker: `multiprocessing.Pool` waits
for ever, and `ProcessPoolExecutor` fails everything that is queued.
"""

import gc
import multiprocessing
import os
import signal
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from multiprocessing.connection import Connection, wait
from types import ModuleType
from typing import Any, TypeVar

from bbhtool.parallel import die_with_parent

Item = TypeVar("Item")
Result = TypeVar("Result")

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


@dataclass(frozen=True)
class Crash:
    """Stands for the result of an item whose process died."""

    exit_code: int  # negative for a signal

    def __str__(self) -> str:
        if self.exit_code == -signal.SIGKILL:
            return "Its process was killed, most likely for using too much memory."
        if self.exit_code < 0:
            return f"Its process crashed: {signal.strsignal(-self.exit_code)}."
        return f"Its process ended early, with exit status {self.exit_code}."


def run_each(
    function: Callable[[Item], Result], items: Iterable[Item], jobs: int
) -> Iterator[tuple[Item, Result | Crash]]:
    """Each item with `function(item)`, as they finish, from up to `jobs` processes.

    Both must come from modules that can be imported, and not from the script that is running.
    With `jobs` 0 they run in this process, which saves the seconds that a new one takes to import.
    """
    if jobs == 0:
        yield from ((item, function(item)) for item in items)
        return
    waiting = deque(items)
    busy: dict[Any, _Worker] = {}

    def assign(worker: _Worker | None) -> None:
        if waiting:
            worker = worker or _Worker(function)
            busy[worker.pipe] = worker
            worker.give(waiting.popleft())
        elif worker:
            worker.stop()

    try:
        for _ in range(min(jobs, len(waiting))):
            assign(None)
        while busy:
            for pipe in wait(list(busy)):
                item, result = busy[pipe].take()
                worker = busy.pop(pipe)
                assign(None if isinstance(result, Crash) else worker)
                yield item, result
    finally:
        for worker in busy.values():
            worker.stop()


class _Worker:
    def __init__(self, function: Callable[[Any], Any]) -> None:
        # Not forked: BLAS reads its number of threads once, when it is first imported.
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(function, far_end))
        with _one_thread(), _without_main():
            self._process.start()
        far_end.close()

    def give(self, item: Any) -> None:
        self._item = item
        with suppress(OSError):  # if it has died, `take` says so
            self.pipe.send(item)

    def take(self) -> tuple[Any, Any]:
        try:
            return self._item, self.pipe.recv()
        except (EOFError, OSError):
            self._process.join()
            self.pipe.close()
            return self._item, Crash(self._process.exitcode or 0)

    def stop(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()


@contextmanager
def _one_thread() -> Iterator[None]:
    before = {name: os.environ[name] for name in THREAD_VARIABLES if name in os.environ}
    os.environ.update(dict.fromkeys(THREAD_VARIABLES, "1"))
    try:
        yield
    finally:
        for name in THREAD_VARIABLES:
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def _without_main() -> Iterator[None]:
    """A new process imports the caller's script, which unless guarded would start over."""
    main, sys.modules["__main__"] = sys.modules["__main__"], ModuleType("__main__")
    try:
        yield
    finally:
        sys.modules["__main__"] = main


def _serve(function: Callable[[Any], Any], pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=die_with_parent, daemon=True).start()
    with suppress(EOFError, ConnectionError):
        for done in count():
            pipe.send(function(pipe.recv()))
            gc.collect()  # figures are large cycles, which would pile up between collections
            if done == 0:
                gc.freeze()  # searching the imported modules again would cost 0.2 s each time
