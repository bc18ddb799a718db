"""Tasks for workers that share no file system with the machine that submits them.

A task's folder holds its rows, and links to their inputs under each input's whole path. HTCondor
copies that folder to the worker, and copies back one archive of results. The archive also goes
out again with a retry, which then skips the rows that are done.
"""

import json
import math
import os
import re
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any

from bbhtool.analyses.batch.local import run_rows
from bbhtool.analyses.batch.rows import Analyser, Record, Row, save_record, stamps_of
from bbhtool.errors import InputError
from bbhtool.io.files import is_file
from bbhtool.io.results import REPORT, write_file, write_folder
from bbhtool.io.strain.cache import CacheEntry, read_cache
from bbhtool.pages.document import to_json, versions

ROWS = "rows.json"
RECORD = ".record"  # in the archive, beside each row's results
REACH = 128.0  # seconds around an event, and its window, whose frames are taken from a cache

_PATH = re.compile(r"((?:[A-Za-z]\d,?){1,2}:|LISA:|)(/.*)", re.DOTALL)


def inputs_of(task: int | str) -> str:
    return f"task-{task}"


def archive_of(task: int | str) -> str:
    return f"task-{task}.zip"


def _root(task: int) -> str:
    """What stands before every absolute path on the worker. It is removed from the results."""
    return f"{inputs_of(task)}/submit-host"


def stage(folder: Path, task: int, rows: Sequence[Row], output: Path) -> int:
    """Make a task's folder and its empty archive. Returns the size of its inputs in MB."""
    root, moved, stamps = _root(task), [], {}
    links: set[str] = set()
    caches: dict[str, list[CacheEntry]] = {}
    for row in rows:
        named = _named_files(row)
        listed = {path: entries for path in named if (entries := _entries(path))}
        frames = [each.path for one in listed.values() for each in one if _is_near(each, row)]
        links.update(named, frames)
        caches |= listed
        # Downloads are no sources: clearing them changes nothing.
        stamps[row.name] = stamps_of([*row.sources, *frames])
        folders = {str(Path(path).parent) for path in [*row.sources, *named]}
        moved.append(Row(row.name, _moved(row.options, root, folders), []))
    size = 0
    for path in filter(is_file, links):
        place = folder / f"{root}{path}"
        place.parent.mkdir(parents=True, exist_ok=True)
        if path in caches:
            place.write_text(_relative_cache(path, caches[path]), "utf-8", "surrogateescape")
        else:
            place.symlink_to(path)
            size += place.stat().st_size
    described = {
        "version": versions()["bbhtool"],
        "output": f"{root}{output}",
        "rows": [vars(row) for row in moved],
        "stamps": stamps,
    }
    write_file(folder / inputs_of(task) / ROWS, lambda path: path.write_text(json.dumps(described)))
    zipfile.ZipFile(folder / archive_of(task), "w").close()
    return math.ceil(size / 2**20)


def run_staged(task: int, analyse: Analyser) -> Iterator[tuple[Row, Record]]:
    """On the worker, in its scratch folder: run the rows that the archive lacks, and add them."""
    described = json.loads(Path(inputs_of(task), ROWS).read_bytes())
    if described["version"] != (own := versions()["bbhtool"]):
        raise InputError(
            f"The batch was written by bbhtool {described['version']}, and the worker has {own}. "
            "Give a --container or --worker-python with the same version."
        )
    output, archive = Path(described["output"]), Path(archive_of(task))
    partial_archive = archive.with_suffix(".part")
    with zipfile.ZipFile(archive) as old, zipfile.ZipFile(partial_archive, "w") as new:
        done = {name for name, record in _records(old).items() if record.status == "done"}
        for member in old.namelist():
            if member.partition("/")[0] in done:
                new.writestr(member, old.read(member))
        left = [Row(**row) for row in described["rows"] if row["name"] not in done]
        for row, record in run_rows(left, output, analyse, jobs=1):
            for path in (output / row.name).glob("[!.]*") if record.status == "done" else ():
                new.write(path, f"{row.name}/{path.name}")
            new.writestr(f"{row.name}/{RECORD}", json.dumps(asdict(record)))
            yield row, record
    partial_archive.replace(archive)


def collect(folder: Path, task: int, rows: Mapping[str, Row], output: Path, start: Path) -> None:
    """Unpack an archive that came back, as if its rows had run here, in the folder `start`."""
    path = folder / archive_of(task)
    if not zipfile.is_zipfile(path):  # collected before, or cut off: the rows then have no record
        return
    stamps = json.loads((folder / inputs_of(task) / ROWS).read_bytes())["stamps"]
    with zipfile.ZipFile(path) as archive:

        def as_here(member: str) -> bytes:
            content = archive.read(member)
            is_text = member.endswith((".json", ".html", RECORD))
            return content.replace(_root(task).encode(), b"") if is_text else content

        def write(member: str, target: Path) -> None:
            target.write_bytes(as_here(member))
            if member.endswith(f"/{REPORT}"):
                report = json.loads(target.read_bytes()) | {"working_directory": str(start)}
                target.write_text(to_json(report))

        for name in _records(archive).keys() & stamps.keys():
            row, record = rows[name], Record(**json.loads(as_here(f"{name}/{RECORD}")))
            own = dict(stamps[name])
            if record.status == "done":
                files = {
                    member.removeprefix(f"{name}/"): partial(write, member)
                    for member in archive.namelist()
                    if member.startswith(f"{name}/") and not member.endswith(RECORD)
                }
                write_folder(output / name, record.numbers.get("command") or "batch", files)
                own |= stamps_of([output / name / REPORT])
            save_record(row, output, replace(record, fingerprint=row.fingerprint, stamps=own))
    path.unlink()


def _records(archive: zipfile.ZipFile) -> dict[str, Record]:
    return {
        member.partition("/")[0]: Record(**json.loads(archive.read(member)))
        for member in archive.namelist()
        if member.endswith(f"/{RECORD}")
    }


def _texts(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, list | tuple):
        for item in value:
            yield from _texts(item)


def _named_files(row: Row) -> list[str]:
    """The row's sources, the files in those that are folders, and others that options name."""
    others = [
        found[2] for text in _texts([*row.options.values()]) if (found := _PATH.fullmatch(text))
    ]
    inside = [str(path) for source in row.sources for path in Path(source).glob("*")]
    return list(dict.fromkeys(filter(is_file, [*row.sources, *inside, *others])))


def _moved(value: Any, root: str, folders: set[str]) -> Any:
    """Options with `root` before each path into one of `folders`. A channel may look like one."""
    if isinstance(value, Mapping):
        return {key: _moved(item, root, folders) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_moved(item, root, folders) for item in value]
    found = _PATH.fullmatch(value) if isinstance(value, str) else None
    if found and any(found[2].startswith(f"{each.rstrip('/')}/") for each in folders):
        return f"{found[1]}{root}{found[2]}"
    return value


def _entries(path: str) -> list[CacheEntry]:
    """What a cache lists, by absolute paths. Nothing, for any other file."""
    try:
        entries = read_cache(path) or []
    except InputError:  # the row meets the same error, and reports it
        return []
    return [replace(entry, path=os.path.abspath(entry.path)) for entry in entries]  # noqa: PTH100


def _is_near(entry: CacheEntry, row: Row) -> bool:
    if entry.span is None or (time := row.options.get("time")) is None:
        return True
    reach = REACH + max(map(abs, row.options.get("window") or [0]))
    return bool(entry.span[0] < time + reach and entry.span[1] > time - reach)


def _relative_cache(path: str, entries: Sequence[CacheEntry]) -> str:
    lines = []
    for entry in entries:
        span = f"{entry.span[0]:f} {entry.span[1] - entry.span[0]:f}" if entry.span else "- -"
        lines.append(f"X - {span} ./{os.path.relpath(entry.path, Path(path).parent)}\n")
    return "".join(lines)
