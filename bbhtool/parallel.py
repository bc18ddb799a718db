"""Map a function over items on several cores, with the results in order."""

import multiprocessing
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from typing import Any, TypeVar

from bbhtool.errors import InputError

Item = TypeVar("Item")
Answer = TypeVar("Answer")

_function: Callable[[Any], Any]


def available_cores() -> int:
    """The cores that this process may use, which on a cluster are those of its job."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return cores or 1


def map_in_order(
    function: Callable[[Item], Answer], items: Sequence[Item], jobs: int
) -> Iterator[Answer]:
    """`map`, on up to `jobs` processes of one thread each. `function` is sent to each only once."""
    jobs = min(jobs, len(items))
    if jobs <= 1 or multiprocessing.current_process().daemon:
        yield from map(function, items)
        return
    # A fork imports nothing, and does not run the caller's script again. Only Linux makes it safe.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    pool = ProcessPoolExecutor(jobs, context, _start, (function,))
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # of forking beside idle threads
            answers = pool.map(_call, items)
        yield from answers
    except BrokenExecutor:
        raise InputError(
            "A worker process died, most likely for lack of memory. Try again with --jobs 1."
        ) from None
    finally:
        pool.shutdown(cancel_futures=True)


def _start(function: Callable[[Any], Any]) -> None:
    from threadpoolctl import threadpool_limits

    global _function
    _function = function
    threadpool_limits(1)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle
    threading.Thread(target=die_with_parent, daemon=True).start()


def _call(item: Any) -> Any:
    return _function(item)


def die_with_parent() -> None:
    """End this worker when its parent ends: an orphan would go on beside the next run."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
