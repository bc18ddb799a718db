"""`--event` against a server on loopback, with the replies of version 2 of GWOSC's API."""

import json
import threading
from collections import Counter
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pytest
import strain_files as make
from gwosc.api import v2
from strain_files import START

from bbhtool.errors import InputError
from bbhtool.io import download, gwosc
from bbhtool.io.gwosc import fetch_event
from bbhtool.io.strain import read_strain

TIME = START + 16.4
EVENTS = {"GW150914": ["H1", "L1"], "GW151226": ["H1", "V1"], "GW230529_181500": ["L1"]}
STRAIN = {name: make.noise(32, 2048, seed) for seed, name in enumerate(["H1", "L1"])}


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server, url = self.server, urlsplit(self.path)
        server.hits[url.path] += 1
        faults = server.faults.get(url.path.split("/")[1])
        fault = faults.pop(0) if faults else None
        if fault == "silence":
            server.released.wait(5)
        elif isinstance(fault, int):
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
        def row(detector, duration):
            url = f"{self.server.url}/files/{detector}/{detector}-{START}-{duration}.hdf5"
            common = {"gps_start": START, "detector": detector, "sample_rate_kHz": 4}
            return common | {"duration": duration, "download_url": url, "hdf5_url": url}

        match words:
            case ["event-versions"]:
                return self.page(
                    [{"name": name, "shortName": f"{name}-v1"} for name in EVENTS], query
                )
            case ["event-versions", name] if name in EVENTS:
                return {"name": name, "gps": TIME, "run": "O1", "detectors": EVENTS[name]}
            case ["event-versions", name, "strain-files"] if name in EVENTS:
                assert (query["sample-rate"], query["file-format"]) == ("4", "hdf")
                own = [each for each in EVENTS[name] if each in STRAIN and "_" not in name]
                return self.page(
                    [row(each, length) for each in own for length in (32, 4096)], query
                )
            case ["runs", "O1", "strain-files"]:
                assert int(query["start"]) < TIME < int(query["stop"])
                return self.page([row(detector, 4096) for detector in STRAIN], query)

    def page(self, rows, query):
        number, pages = int(query.get("page", 1)), max(1, (len(rows) + 1) // 2)
        following = f"{self.server.url}{self.path}&page={number + 1}" if number < pages else None
        return {"next": following, "num_pages": pages, "results": rows[2 * number - 2 : 2 * number]}

    def reply(self, content, status=200, length=None):
        self.send_response(status)
        self.send_header("Content-Length", length or len(content))
        self.send_header("Retry-After", "0")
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
        server.released = threading.Event()
        monkeypatch.setenv("GWOSC_SERVER_URL", server.url)
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.setenv("BBHTOOL_CACHE", str(tmp_path / "cache"))
        monkeypatch.setattr(download, "PAUSE", 0)
        v2.JSON_CACHE.clear()
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.released.set()
        server.shutdown()


def downloads(server):
    return {path.rpartition("/")[2]: n for path, n in server.hits.items() if "/files/" in path}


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
    assert downloads(server) == {f"{name}-{START}-32.hdf5": 1 for name in STRAIN}


def test_only_what_is_asked_for_is_fetched(server):
    assert fetch_event("GW150914", strain=False) == (TIME, [], [])
    fetch_event("GW150914", detectors=["L1"])
    assert list(downloads(server)) == [f"L1-{START}-32.hdf5"]


def test_an_event_without_files_of_its_own_uses_those_of_its_run(server):
    fetch_event("GW230529_181500")
    assert list(downloads(server)) == [f"L1-{START}-4096.hdf5"]


def test_a_detector_without_public_strain(server):
    _, specs, warnings = fetch_event("GW151226")
    assert len(specs) == 1 and "V1" in warnings[0]
    with pytest.raises(InputError, match=r"from V1. Choose from H1"):
        fetch_event("GW151226", detectors=["V1"])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("GW150941", "Did you mean GW150914"),
        ("GW230529", "Did you mean GW230529_181500"),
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
    monkeypatch.setattr(download, "TIMEOUT", 0.5)
    monkeypatch.setattr(gwosc, "LOOKUP_TIMEOUT", 0.5)
    server.faults = {"api": ["silence", 503, 429], "files": ["silence"]}
    assert fetch_event("GW151226")[0] == TIME
    assert server.faults == {"api": [], "files": []}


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
