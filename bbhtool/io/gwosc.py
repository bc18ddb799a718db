"""`--event`: an event's time and strain from the Gravitational Wave Open Science Center."""

import difflib
import hashlib
import json
import os
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from itertools import chain
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

import requests
import tenacity
from gwosc.api import DEFAULT_URL, v2

from bbhtool.errors import InputError
from bbhtool.io.download import download
from bbhtool.io.hdf5 import open_hdf5
from bbhtool.io.names import as_detector
from bbhtool.io.results import write_file
from bbhtool.io.strain.describe import describe_strain
from bbhtool.series import Progress, no_progress

RATE = 4096
REACH = 32  # seconds on each side of the event that are fetched from a whole run's files
RUN_FILE = 4096  # seconds in each of a run's files
LOOKUP_ATTEMPTS = 3
LOOKUP_TIMEOUT = 10.0  # seconds

_BAD_REPLY = (ValueError, LookupError, TypeError, AttributeError)


@dataclass(frozen=True)
class Release:
    """What GWOSC says of an event."""

    time: float  # GPS
    urls: dict[str, list[str]]  # by detector; empty where the detector's strain is not public


def fetch_event(
    name: str,
    progress: Progress = no_progress,
    *,
    strain: bool = True,
    detectors: Sequence[str] = (),
) -> tuple[float, list[str], list[str]]:
    """The event's GPS time, `H1:FILE` for each cached file of its strain, and warnings.

    With `strain` false only the time is looked up. `detectors` limits what is downloaded.
    """
    name = re.sub(r"^gw", "GW", name.strip(), flags=re.IGNORECASE)
    name = re.sub(r"-V(?=\d+$)", "-v", name)
    detectors = [each.upper() for each in detectors]
    if not re.fullmatch(r"\w[\w.@-]{0,80}", name, re.ASCII):
        raise InputError(f"--event {name!r} is not the name of an event. Give one like GW150914.")
    progress(f"Looking up {name}", 0)
    release, warnings = _release(name)
    progress(f"Looking up {name}", 1)
    if not strain:
        return release.time, [], warnings
    public = [detector for detector, urls in release.urls.items() if urls]
    missing = [each for each in detectors or release.urls if each not in public]
    if not public or (detectors and missing):
        raise InputError(
            f"GWOSC has no strain of {name}{' from ' * bool(missing)}{', '.join(missing)}. "
            + (f"Choose from {', '.join(public)}." if public else "Give the files yourself.")
        )
    warnings += [f"GWOSC lists {each} for {name}, but has no strain from it." for each in missing]
    specs = [
        f"{detector}:{_cached(url, f'Downloading {detector}', progress)}"
        for detector in detectors or public
        for url in release.urls[detector]
    ]
    return release.time, specs, warnings


def cache_folder() -> Path:
    """`$BBHTOOL_CACHE`, or else `bbhtool` in the user's cache folder."""
    general = os.environ.get("XDG_CACHE_HOME") or "~/.cache"
    folder = os.environ.get("BBHTOOL_CACHE") or f"{general}/bbhtool"
    return Path(os.path.expanduser(folder))  # noqa: PTH111 (Path raises where there is no home)


class _Session(requests.Session):
    """Gives up in seconds. The gwosc client alone waits two minutes on a node with no network."""

    def __init__(self, attempts: int) -> None:
        super().__init__()
        self.attempts = attempts

    def get(self, url: str | bytes, *args: Any, **kwargs: Any) -> requests.Response:
        for _ in range(self.attempts):
            with suppress(requests.ConnectionError, requests.Timeout):
                return super().get(url, **{**kwargs, "timeout": LOOKUP_TIMEOUT})
        raise requests.ConnectionError(url)


def _release(name: str) -> tuple[Release, list[str]]:
    """GWOSC's answer of today, or with a warning the one that was kept last time."""
    host = os.environ.get("GWOSC_SERVER_URL", DEFAULT_URL).rstrip("/")
    record = cache_folder() / "events" / f"{name}.json"
    kept = None
    with suppress(OSError, *_BAD_REPLY):
        kept = _checked(**json.loads(record.read_text()))
    try:
        with _Session(1 if kept else LOOKUP_ATTEMPTS) as session:
            release = _look_up(name, {"host": host, "session": session})
    except InputError:
        raise
    except (requests.RequestException, tenacity.RetryError, *_BAD_REPLY) as error:
        offline = isinstance(error, requests.ConnectionError)
        cause = f"{host} cannot be reached" if offline else f"{host} gives no usable answer"
        if kept:
            return kept, [f"{cause}, so {name} is taken from the cache in {cache_folder()}."]
        raise InputError(
            f"{cause}, and {name} is not in the cache ({cache_folder()}). Run this once with a "
            "network, or give the strain files and --time in place of --event."
        ) from None
    if release != kept:
        with suppress(InputError):  # a read-only cache still serves; a download will say so
            write_file(record, lambda path: path.write_text(json.dumps(asdict(release))))
    return release, []


def _look_up(name: str, service: dict[str, Any]) -> Release:
    """Of the event's versions, the one with the most detectors, and then the shortest files."""
    event, suffix = re.split(r"(?=-v\d+$|@)|$", name, maxsplit=1)
    if (newest := _version(name, service)) is None:
        event = _full_name(event, name, service)
        if (newest := _version(event + suffix, service)) is None:
            raise InputError(f"--event {name}: GWOSC has no such version. Give {event} alone.")
    versions = {event + suffix: newest}
    if not suffix:
        listed = v2.fetch_event_versions(name=newest["name"], **service)
        for row in sorted(listed, key=lambda row: -row.get("version", 0)):
            older = row["name"] == newest["name"] and row.get("version") != newest.get("version")
            if older and (found := _version(row["shortName"], service)):
                versions[row["shortName"]] = found
    offers = [_files(label, version, service) for label, version in versions.items()]
    best = min(
        offers, key=lambda files: (-len(files), sum(seconds for seconds, _ in files.values()))
    )
    urls: dict[str, list[str]] = {detector: [] for detector in newest["detectors"]}
    urls |= {detector: addresses for detector, (_, addresses) in best.items()}
    return _checked(float(newest["gps"]), dict(sorted(urls.items())))


def _version(name: str, service: dict[str, Any]) -> dict[str, Any] | None:
    """The record of one version, which is the newest unless `name` says. None if there is none."""
    try:
        return v2.fetch_event_version(name, **service)
    except requests.HTTPError as error:
        if _is_missing(error):
            return None
        raise


def _is_missing(error: requests.HTTPError) -> bool:
    return getattr(error.response, "status_code", None) == 404


def _files(
    label: str, version: dict[str, Any], service: dict[str, Any]
) -> dict[str, tuple[float, list[str]]]:
    """For each detector that has strain in a version, its shortest files' length and addresses."""
    own = list(v2.fetch_event_strain_data(label, sample_rate=RATE, format="hdf5", **service))
    found: dict[str, tuple[float, list[str]]] = {}
    for file in sorted(own, key=lambda file: file["duration"]):
        seconds, urls = found.setdefault(file["detector"], (file["duration"], []))
        if file["duration"] == seconds and file["download_url"] not in urls:
            urls.append(file["download_url"])
    # Recent events have no files of their own, only those of their observing run.
    if absent := set(version["detectors"]) - set(found):
        span = version["gps"] - REACH, version["gps"] + REACH
        try:
            for file in v2.fetch_run_strain_files(version.get("run"), None, *span, RATE, **service):
                if file["detector"] in absent and file.get("hdf5_url"):
                    found.setdefault(file["detector"], (RUN_FILE, []))[1].append(file["hdf5_url"])
        except requests.HTTPError as error:
            if not _is_missing(error):  # a run's data comes out long after its first events
                raise
    return found


def _checked(time: float, urls: dict[str, list[str]]) -> Release:
    on_the_web = (urlsplit(url).scheme in ("http", "https") for url in chain(*urls.values()))
    if not (0 < time < 2**31 and all(on_the_web) and all(as_detector(key) == key for key in urls)):
        raise ValueError("not an event")
    return Release(time, urls)


def _full_name(short: str, given: str, service: dict[str, Any]) -> str:
    """The one event that a name such as GW231123 stands for."""

    def names(**query: Any) -> list[str]:
        events = v2.fetch_event_versions(pagesize=500, **query, **service)
        return sorted({str(event["name"]) for event in events})

    matches = [each for each in names(name=short) if short in (each, each.partition("_")[0])]
    if short in matches or len(matches) == 1:
        return short if short in matches else matches[0]
    if matches:
        raise InputError(f"--event {given} could be {' or '.join(matches)}. Give the whole name.")
    known: list[str] = []
    with suppress(requests.RequestException, tenacity.RetryError, *_BAD_REPLY):
        known = names()
    near = [each for each in known if short in each] + difflib.get_close_matches(short, known)
    advice = f"Did you mean {' or '.join(list(dict.fromkeys(near))[:3])}?"
    raise InputError(
        f"--event {given}: GWOSC knows no event of that name. "
        + (advice if near else "Give a name from its event portal, such as GW150914.")
    )


def _cached(url: str, step: str, progress: Progress) -> Path:
    # Releases reuse file names, so each address gets a folder of its own.
    folder = hashlib.sha256(url.encode()).hexdigest()[:12]
    name = re.sub(r"[^\w.-]", "_", urlsplit(url).path.rpartition("/")[2]).strip(".")[-120:]
    path = cache_folder() / "strain" / folder / (name or "strain.hdf5")
    with suppress(InputError), open_hdf5(path):  # not there, or cut off since
        return path
    download(url, path, _check_strain, step, progress)
    return path


def _check_strain(path: str) -> None:
    if describe_strain(path) is None:
        raise InputError(f"{path} holds no strain")
