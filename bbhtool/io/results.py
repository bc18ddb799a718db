"""Writing results so that nothing is lost.

New files are written in full to a staging folder. Then the old report.json goes, the other files
are swapped, and the new report.json comes last. Whenever the process dies, the folder holds
either one run's complete results or no report.json.
"""

import errno
import fcntl
import json
import os
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from bbhtool.errors import InputError

Writer = Callable[[Path], object]

REPORT = "report.json"
# Names each file of ours and the command that wrote it. It outlives report.json, so that a
# killed run's files are still known to be ours.
LEDGER = ".bbhtool-files"
STAGING = ".bbhtool-staging"
# Their files are data for later runs, so other commands do not clear them away.
DATA_COMMANDS = ("inject", "survey", "batch")


def check_folder(folder: Path, names: Iterable[str] = (), inputs: Collection[Path] = ()) -> None:
    """Refuse a folder that cannot be written, or where `names` would replace what is not ours."""
    with _explained(folder):
        nearest = next(path for path in (folder, *folder.absolute().parents) if _present(path))
        if not nearest.is_dir():
            raise InputError(
                f"Cannot write results to {folder}: {nearest} is not a folder. "
                "Choose another folder with -o."
            )
        tempfile.TemporaryFile(dir=nearest).close()
        ours = _own_files(folder)
        for name in names:
            path = folder / name
            refuse_overwriting(path, inputs)
            if _present(path) and (name not in ours or path.is_dir()):
                raise InputError(
                    f"{path} was not written by bbhtool, and the results would replace it. "
                    "Move it, or choose another folder with -o."
                )


def write_folder(
    folder: Path, command: str, files: Mapping[str, Writer], inputs: Collection[Path] = ()
) -> None:
    """Replace earlier results in `folder`. Writers run in order; one must be for report.json."""
    for name in files:
        if not _is_plain(name):
            raise InputError(f"{name!r} cannot be the name of a file in {folder}. Rename it.")
    check_folder(folder)
    with _explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder), _staging(folder) as staging:
            check_folder(folder, files, inputs)
            for name, write in files.items():
                write(staging / name)
                _flush(staging / name)
            _swap(folder, command, list(files), inputs)


def write_file(path: Path, write: Writer, inputs: Collection[Path] = ()) -> None:
    """Write one file under its own name in a temporary folder beside it, then move it in."""
    refuse_overwriting(path, inputs)
    with _explained(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".bbhtool-", dir=path.parent) as staging:
            staged = Path(staging, path.name)
            write(staged)
            _flush(staged)
            staged.replace(path)


def refuse_overwriting(path: Path, inputs: Collection[Path]) -> None:
    """Raise if `path` is one of the inputs, under any name."""
    if _is_input(path, inputs):
        raise InputError(
            f"{path} is an input of this run, and the results would replace it. "
            "Send the results somewhere else."
        )


def _swap(folder: Path, command: str, names: list[str], inputs: Collection[Path]) -> None:
    earlier = _own_files(folder)
    written = dict.fromkeys(names, command)
    kept = {
        name: owner
        for name, owner in earlier.items()
        if _is_input(folder / name, inputs)
        or (owner != command and owner in DATA_COMMANDS and not name.endswith(".png"))
    }
    _record(folder, earlier | written)
    (folder / REPORT).unlink(missing_ok=True)
    _flush(folder)
    for name in earlier.keys() - kept.keys() - written.keys():
        (folder / name).unlink(missing_ok=True)
    for name in names:
        if name != REPORT:
            (folder / STAGING / name).replace(folder / name)
    _record(folder, kept | written)
    _flush(folder)
    (folder / STAGING / REPORT).replace(folder / REPORT)


def _own_files(folder: Path) -> dict[str, str]:
    """The files here that bbhtool wrote, each with its command."""
    owners = _read_object(folder / LEDGER)
    # A copy made with `cp DIR/*` has no ledger, but its report lists the same files.
    report = _read_object(folder / REPORT)
    if "format_version" in report and isinstance(listed := report.get("outputs", []), list):
        owners = dict.fromkeys([REPORT, *map(str, listed)], report.get("command")) | owners
    return {
        name: str(owner)
        for name, owner in owners.items()
        if _is_plain(name) and (folder / name).is_file()
    }


def _read_object(path: Path) -> dict[str, object]:
    with suppress(OSError, ValueError, RecursionError):
        if path.is_file() and isinstance(content := json.loads(path.read_bytes()), dict):
            return content
    return {}


def _record(folder: Path, owners: Mapping[str, str]) -> None:
    staged = folder / STAGING / LEDGER
    staged.write_text(json.dumps(owners))
    _flush(staged)
    staged.replace(folder / LEDGER)


def _is_plain(name: str) -> bool:
    return Path(name).name == name and name not in ("", "..") and "\0" not in name


def _present(path: Path) -> bool:
    return path.is_symlink() or path.exists()


def _is_input(path: Path, inputs: Collection[Path]) -> bool:
    return path.exists() and any(os.path.exists(one) and path.samefile(one) for one in inputs)  # noqa: PTH110


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # not every file system can
            raise
    finally:
        os.close(descriptor)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Make two runs into one folder take turns, where the file system has locks."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


@contextmanager
def _staging(folder: Path) -> Iterator[Path]:
    staging = folder / STAGING
    shutil.rmtree(staging, ignore_errors=True)  # left by a run that was killed
    staging.mkdir()
    try:
        yield staging
    finally:
        shutil.rmtree(staging, ignore_errors=True)


@contextmanager
def _explained(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some space, or write" if full else "Write"
        raise InputError(
            f"Cannot write to {target}: {cause}. {remedy} the results somewhere else (-o)."
        ) from error
