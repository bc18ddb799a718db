"""`--event` against a server on loopback, shaped after version 2 of GWOSC's API.

The keys are those that the `gwosc` client reads and that published copies of its replies show.
"""

import json
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest
import requests
import strain_files as make
from gwosc.api import v2
from strain_files import START

from bbhtool.errors import InputError
from bbhtool.io import download, gwosc
from bbhtool.io.gwosc import fetch_event
from bbhtool.io.strain import read_strain

TIME = START + 16.4
BOTH = {"H1": (32, 4096), "L1": (32, 4096)}
# Each event's versions, oldest first: the lengths of each detector's own files.
EVENTS = {
    "GW150914": [BOTH, BOTH, BOTH, {"H1": (4096,), "L1": (4096,)}],
    "GW151226": [{"H1": (32, 4096), "V1": ()}],
    "GW170608": [{"L1": (32,)}, {"H1": (4096,), "L1": (4096,)}, {"L1": (32, 4096)}],
    "GW190521": [{"H1": (32,)}],
    "GW190521_074359": [{"L1": (32,)}],
    "GW190828_063405": [BOTH],
    "GW190828_065509": [BOTH],
    "GW230529_181500": [{"L1": ()}],
}
STRAIN = {name: make.noise(32, 2048, seed) for seed, name in enumerate(["H1", "L1"])}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, url = self.server, urlsplit(self.path)
        server.hits[url.path] += 1
        faults = server.faults.get(url.path.split("/")[1])
        fault = faults.pop(0) if faults else None
        if isinstance(fault, int):
            self.reply(b"", fault)
        elif fault == "login page":
            self.reply(b"<html>Please sign in</html>")
        elif url.path.startswith("/files/"):
            content = server.files[url.path.split("/")[2]]
            middle = len(content) // 2
            corrupt = content[:middle] + bytes(8) + content[middle + 8 :]
            sent = {"cut off": content[:middle], "corrupt": corrupt}.get(fault, content)
            self.reply(sent, length=len(content))
        else:
            found = self.api(url.path.split("/")[3:], dict(parse_qsl(url.query)))
            self.reply(
                json.dumps(found or {"detail": "Not found."}).encode(), 200 if found else 404
            )

    def api(self, words, query):
        api = f"{self.server.url}/api/v2"

        def version(name, number):
            common = {"name": name, "version": number, "gps": TIME, "catalog": f"GWTC-{number}"}
            return common | {"detectors": list(EVENTS[name][number - 1])}

        def file(folder, detector, duration):
            name = f"{detector[0]}-{detector}_GWOSC_4KHZ_R1-{START}-{duration}.hdf5"
            url = f"{self.server.url}/files/{detector}/{folder}/{name}"
            return {"gps_start": START, "detector": detector, "sample_rate_kHz": 4}, url

        if words == ["event-versions"]:
            rows = [
                version(name, number)
                | {
                    "shortName": f"{name}-v{number}",
                    "detail_url": f"{api}/event-versions/{name}-v{number}",
                }
                for name, versions in EVENTS.items()
                for number in range(1, len(versions) + 1)
                if query.get("name-contains", "") in name
            ]
            return self.page(rows, query)
        if words == ["runs", "O1", "strain-files"]:
            assert int(query["start"]) < TIME < int(query["stop"])
            rows = [file("run", detector, 4096) for detector in STRAIN]
            return self.page([row | {"hdf5_url": url} for row, url in rows], query)
        name, _, number = words[1].partition("-v")
        number = int(number or len(EVENTS.get(name, [])))
        if not 0 < number <= len(EVENTS.get(name, [])):
            return None
        if words[2:] == []:
            files = f"{api}/event-versions/{name}-v{number}/strain-files"
            return version(name, number) | {"run": "O1", "aliases": [], "strain_files_url": files}
        assert (query["sample-rate"], query["file-format"]) == ("4", "hdf")
        rows = [
            row | {"duration": duration, "file_format": "HDF", "download_url": url}
            for detector, durations in EVENTS[name][number - 1].items()
            for duration in durations
            for row, url in [file(f"v{number}", detector, duration)]
        ]
        return self.page(rows, query)

    def page(self, rows, query):
        number, pages = int(query.get("page", 1)), max(1, (len(rows) + 2) // 3)
        following = f"{self.server.url}{self.path}&page={number + 1}" if number < pages else None
        return {
            "next": following,
            "results_count": len(rows),
            "page_number": number,
            "num_pages": pages,
            "results": rows[3 * number - 3 : 3 * number],
        }

    def reply(self, content, status=200, length=None):
        self.send_response(status)
        self.send_header("Content-Length", length or len(content))
        self.send_header("Retry-After", self.server.retry_after)
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("gwosc")
    return {
        name: Path(make.gwosc(folder / name, values, rate=2048, detector=name)).read_bytes()
        for name, values in STRAIN.items()
    }


@pytest.fixture
def server(files, tmp_path, monkeypatch):
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url = f"http://127.0.0.1:{server.server_port}"
        server.files, server.faults, server.hits = files, {}, Counter()
        server.retry_after = "0"
        monkeypatch.setenv("GWOSC_SERVER_URL", server.url)
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.setenv("BBHTOOL_CACHE", str(tmp_path / "cache"))
        monkeypatch.setattr(download, "PAUSE", 0)
        v2.JSON_CACHE.clear()
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def downloads(server):
    """How often each file was fetched, as in `H1 v3 32` for its detector, version and length."""
    return {
        " ".join([*path.split("/")[2:4], path.rpartition("-")[2].removesuffix(".hdf5")]): count
        for path, count in server.hits.items()
        if path.startswith("/files/")
    }


def cached(tmp_path):
    return [path for path in (tmp_path / "cache/strain").rglob("*") if path.is_file()]


def test_the_short_files_are_fetched_once_with_progress(server):
    steps = []
    time, specs, warnings = fetch_event("gw150914", lambda *step: steps.append(step))
    strains = read_strain(specs, None).strains
    assert (time, warnings) == (TIME, [])
    assert all(np.array_equal(strains[name].values, STRAIN[name]) for name in STRAIN)
    assert any(step == "Downloading L1" and 0 < done < 1 for step, done in steps)
    assert fetch_event("GW150914") == (time, specs, [])
    assert downloads(server) == {"H1 v3 32": 1, "L1 v3 32": 1}


def test_only_what_is_asked_for_is_fetched(server):
    assert fetch_event("GW150914", strain=False) == (TIME, [], [])
    fetch_event("GW150914", detectors=["L1"])
    assert list(downloads(server)) == ["L1 v3 32"]


def test_an_event_without_files_of_its_own_uses_those_of_its_run(server):
    fetch_event("GW230529_181500")
    assert list(downloads(server)) == ["L1 run 4096"]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("GW170608", ["H1 v2 4096", "L1 v2 4096"]),  # more detectors come before shorter files
        ("GW170608-v3", ["L1 v3 32"]),
        ("gw150914-V4", ["H1 v4 4096", "L1 v4 4096"]),
        ("GW230529", ["L1 run 4096"]),
        ("GW230529-v1", ["L1 run 4096"]),
        ("GW190521", ["H1 v1 32"]),  # a whole name, though another event shares its day
    ],
)
def test_the_choice_of_event_and_version(server, name, expected):
    assert fetch_event(name)[2] == []
    assert list(downloads(server)) == expected


@pytest.mark.parametrize("header", ["7", "Thu, 01 Jan 1970 00:01:47 GMT"])
def test_a_download_waits_as_long_as_the_server_asks(server, monkeypatch, header):
    pauses = []
    monkeypatch.setattr(download, "time", SimpleNamespace(sleep=pauses.append, time=lambda: 100))
    server.retry_after, server.faults["files"] = header, [429]
    fetch_event("GW151226")
    assert pauses == [0, 7]


def test_a_very_long_pause_is_left_to_the_user(server):
    server.retry_after, server.faults["files"] = "3600", [503]
    with pytest.raises(InputError, match="pause of 60 minutes"):
        fetch_event("GW151226")


def test_a_detector_without_public_strain(server):
    _, specs, warnings = fetch_event("GW151226")
    assert len(specs) == 1 and "V1" in warnings[0]
    with pytest.raises(InputError, match=r"from V1. Choose from H1"):
        fetch_event("GW151226", detectors=["V1"])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("GW150941", "Did you mean GW150914"),
        ("GW190828", "could be GW190828_063405 or GW190828_065509"),
        ("GW150914-v9", "no such version"),
        ("nonsense", "knows no event"),
        ("../x", "not the name of an event"),
    ],
)
def test_an_unknown_name(server, name, message):
    with pytest.raises(InputError, match=message):
        fetch_event(name)


@pytest.mark.parametrize("fault", [503, "cut off", "corrupt", "login page"])
def test_a_broken_download_is_retried_and_never_cached(server, tmp_path, fault):
    server.faults["files"] = [fault] * (download.ATTEMPTS + 1)
    with pytest.raises(InputError, match="could not be downloaded"):
        fetch_event("GW151226")
    assert cached(tmp_path) == []
    fetch_event("GW151226")
    assert [path.read_bytes() for path in cached(tmp_path)] == [server.files["H1"]]


def test_a_server_that_stalls_or_is_busy_is_tried_again(server, monkeypatch):
    """A stall is the error that requests gives for one, so that no reply races a clock."""
    send, timeouts = requests.adapters.HTTPAdapter.send, {}

    def stall_once(adapter, request, **options):
        if (part := request.path_url.split("/")[1]) not in timeouts:
            timeouts[part] = options["timeout"]
            raise requests.ReadTimeout
        return send(adapter, request, **options)

    monkeypatch.setattr(requests.adapters.HTTPAdapter, "send", stall_once)
    server.faults = {"api": [503, 429]}
    assert fetch_event("GW151226")[0] == TIME
    assert server.faults == {"api": []}
    assert timeouts == {"api": gwosc.LOOKUP_TIMEOUT, "files": download.TIMEOUT}


def test_an_interrupted_download_leaves_nothing(server, tmp_path):
    def interrupt(step, done):
        if step.startswith("Downloading") and done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        fetch_event("GW151226", interrupt)
    assert cached(tmp_path) == []


def test_a_cached_file_that_was_cut_off_is_fetched_again(server, tmp_path):
    fetch_event("GW151226")
    (path,) = cached(tmp_path)
    path.write_bytes(server.files["H1"][:9999])
    fetch_event("GW151226")
    assert path.read_bytes() == server.files["H1"]


def test_with_no_network_the_cache_serves_and_says_so(server):
    time, specs, _ = fetch_event("GW150914")
    v2.JSON_CACHE.clear()
    server.faults["api"] = ["login page"]
    assert "no usable answer" in fetch_event("GW150914")[2][0]
    server.verify_request = lambda *_: False  # every connection is dropped
    again = fetch_event("GW150914")
    assert again[:2] == (time, specs) and "cannot be reached" in again[2][0]
    with pytest.raises(InputError, match=r"cannot be reached.*not in the cache"):
        fetch_event("GW151226")


def test_an_event_by_name_is_the_same_as_its_file_and_time(server, run, tmp_path):
    (tmp_path / "H1.hdf5").write_bytes(server.files["H1"])
    options = "--method", "bandpass", "--no-plots", "-o", tmp_path / "out"
    named = run("reconstruct", "--event", "GW151226", *options).report
    given = run("reconstruct", tmp_path / "H1.hdf5", "--time", TIME, *options).report
    assert named["settings"]["time"] == TIME and named["detectors"] == given["detectors"]
