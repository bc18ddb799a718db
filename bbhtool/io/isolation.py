"""Run a C library's parser in a forked child, so that a damaged file cannot take the process down.

The frame and HDF5 libraries can crash, loop for ever or ask for absurd memory on a damaged file.
A fork costs milliseconds, because it imports nothing.
"""

import faulthandler
import os
import pickle
import signal
import time
import traceback
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import NoReturn, TypeVar

from bbhtool.errors import InputError
from bbhtool.io.files import AnyPath, damaged

T = TypeVar("T")

# Limits on the child: a floor, and a share that grows with the file. CPU time, not wall time,
# so that a slow disk or a busy machine never looks like damage.
CPU_SECONDS = 10
CPU_SECONDS_PER_MEGABYTE = 0.5
MEMORY = 4 << 30
MEMORY_PER_BYTE = 8

_in_child = False


def isolated(function: Callable[[], T], path: AnyPath, kind: str) -> T:
    """`function()`, which parses the `kind` file at `path`. Its death is an `InputError`."""
    if _in_child or not hasattr(os, "fork"):
        return function()
    size = Path(path).stat().st_size
    receiver, sender = os.pipe()
    with warnings.catch_warnings():
        # Python warns of forking beside threads. The child only parses and leaves.
        warnings.simplefilter("ignore", DeprecationWarning)
        child = os.fork()
    if child == 0:
        os.close(receiver)
        _serve(function, sender, size)
    os.close(sender)
    try:
        with os.fdopen(receiver, "rb") as pipe:
            # This is our own child's reply. No byte of the file is ever taken for a pickle.
            outcome, value = pickle.load(pipe)
    except (EOFError, pickle.UnpicklingError):
        outcome, value = "died", None
    except BaseException:
        os.kill(child, signal.SIGKILL)
        raise
    finally:
        status = os.waitpid(child, 0)[1]
    if outcome == "returned":
        return value
    if outcome == "refused":
        raise InputError(value)
    if outcome == "failed":
        raise RuntimeError(f"the {kind} reader failed on {path}:\n{value}")
    code = os.waitstatus_to_exitcode(status)
    if outcome == "starved" or code == -signal.SIGKILL:
        raise InputError(
            f"{path}: reading it ran out of memory. Allow more, or check that it is not corrupt."
        )
    verb = "never finished" if code == -signal.SIGXCPU else "crashed on"
    raise damaged(path, kind, f"the {kind} library {verb} it")


def note_progress() -> None:
    """Tell the watchdog that the work is long and not stuck, which earns it more time."""
    if _in_child:
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_CPU)
        wanted = max(soft, int(time.process_time() + CPU_SECONDS))
        if hard == resource.RLIM_INFINITY or wanted <= hard:
            resource.setrlimit(resource.RLIMIT_CPU, (wanted, hard))


def _serve(function: Callable[[], object], sender: int, size: int) -> NoReturn:
    global _in_child
    _in_child = True
    try:
        _confine(size)
        try:
            reply = "returned", function()
        except InputError as error:
            reply = "refused", str(error)
        except MemoryError:
            reply = "starved", None
        except Exception:
            reply = "failed", traceback.format_exc()
        with os.fdopen(sender, "wb") as pipe:
            pickle.dump(reply, pipe, protocol=5)
    finally:
        os._exit(0)


def _confine(size: int) -> None:
    """Silence the libraries' own messages and cap the child's time and memory."""
    import resource

    faulthandler.disable()
    silence = os.open(os.devnull, os.O_WRONLY)
    os.dup2(silence, 1)
    os.dup2(silence, 2)
    signal.signal(signal.SIGXCPU, signal.SIG_DFL)
    limits = {
        resource.RLIMIT_CORE: 0,
        resource.RLIMIT_CPU: int(CPU_SECONDS + CPU_SECONDS_PER_MEGABYTE * size / 1e6),
    }
    with suppress(OSError):  # only Linux tells the size of the address space
        pages = int(Path("/proc/self/statm").read_text().split()[0])
        limits[resource.RLIMIT_AS] = (
            pages * resource.getpagesize() + MEMORY + MEMORY_PER_BYTE * size
        )
    for name, limit in limits.items():
        soft, hard = resource.getrlimit(name)
        if soft == resource.RLIM_INFINITY or limit < soft:
            resource.setrlimit(name, (limit, hard))
