"""Every command's page, opened in a browser at desktop and phone width."""

import json
import shutil
import subprocess
from html import unescape
from pathlib import Path

import numpy as np
import pytest
from paths import SAMPLES

from bbhtool.analyses.outcome import Outcome
from bbhtool.analyses.publish import publish
from bbhtool.cli.catalogue import COMMANDS
from bbhtool.pages import style
from bbhtool.pages.content import Link, Plot, Table
from bbhtool.pages.page import format_cell

WIDTHS = (1280, 360)
AWKWARD = '<img src=x onerror="alert(1)"> & {{ 7*7 }} $x^$ `<b>` é'
# Frames give each page its own viewport, which a headless window cannot make as narrow as a phone.
VIEWER = """<body onload="measure()"><pre id="found"></pre>%s<script>
function measure() {
  found.textContent = JSON.stringify([...document.querySelectorAll("iframe")].map(frame => {
    const page = frame.contentDocument, root = page.documentElement;
    return {
      name: frame.name, width: +frame.width, overflow: root.scrollWidth - root.clientWidth,
      verdict: page.querySelector("h1").textContent, text: page.body.textContent,
      first: page.querySelector("h1, h2, img, table").tagName,
      images: [...page.images].map(image => [image.naturalWidth, image.width]),
      fetched: page.querySelectorAll("script, [src]:not([src^='data:']), [href*='//']").length,
      links: [...page.links].map(link => decodeURIComponent(link.getAttribute("href"))),
    };
  }));
}</script>"""


def awkward_outcome():
    def draw():
        figure, axes = style.new_figure(height=1.5)
        axes.set_title(style.plain(AWKWARD))
        return figure

    return Outcome(
        "info",
        {AWKWARD: AWKWARD},
        settings={"name": AWKWARD + "\udcff"},
        inputs=[{"path": AWKWARD, "sha256": "0" * 64}],
        warnings=[AWKWARD],
        summary=[AWKWARD, "a  b" * 80, "/long" * 80],
        figures=[Plot("a #b", AWKWARD, draw)],
        files={"javascript:alert(1)": Path.touch},
        tables=[Table(AWKWARD, [AWKWARD] * 9, [[Link(AWKWARD, "javascript:alert(1)")] * 9])],
    )


@pytest.fixture(scope="module")
def chromium():
    return shutil.which("chromium") or pytest.skip("install Chromium to open the pages")


@pytest.fixture(scope="module")
def pages(chromium, run, tmp_path_factory):
    """The folder of all results, and what the browser found on each page at each width."""
    folder = tmp_path_factory.mktemp("pages")
    strain = sorted(SAMPLES.glob("*-simulated.hdf5"))
    at = ["--time", 1126259462.42]
    times = np.arange(-600, 100, 0.5)
    phase = np.cumsum(0.5 * (0.1 + 0.45 / (1 + np.exp(-times / 15))))
    wave = (0.1 + 0.3 / np.cosh(times / 40)) / (1 + np.exp(times / 12)) * np.exp(-1j * phase)
    runs = [folder / "coarse.txt", folder / "fine.txt"]
    for path, scale in zip(runs, (1.02, 1), strict=True):
        np.savetxt(path, np.c_[times, scale * wave.real, scale * wave.imag])
    (folder / "rows.csv").write_text(f"name,time,files\nfirst é,{at[1]},\"'{strain[0]}'\"\n")
    quick = ["--method", "projection", "--mass", 70]
    arguments = {
        "reconstruct": [strain[0], *at, *quick],
        "network": [*strain[:2], *at, "--method", "burst"],
        "visibility": ["--mass", 70, "--distance", 440],
        "info": ["--snr", 25, "--bins", 60],
        "accuracy": [*runs, "--quantity", "strain", "--mass", 150],
        "survey": [*runs, "--quantity", "strain"],
        "match": [strain[0], *at, "--template", runs[1], "--quantity", "strain"],
        "inject": ["--duration", 16, "--rate", 2048],
        "inspect": strain,
        "search": strain[:2],
        "batch": [folder / "rows.csv", *quick, "--no-plots"],
    }
    verdicts = {
        name: run(name, *arguments[name], "-o", folder / name).stdout.splitlines()[0]
        for name in COMMANDS
    }
    publish(awkward_outcome(), folder / "awkward", command_line=AWKWARD)
    verdicts["awkward"] = AWKWARD

    frames = "".join(
        f'<iframe name="{name}" src="{name}/index.html" width="{width}"></iframe>'
        for name in verdicts
        for width in WIDTHS
    )
    (folder / "viewer.html").write_text(VIEWER % frames)
    flags = "--headless --no-sandbox --disable-gpu --disable-background-networking --dump-dom"
    browser = [chromium, *flags.split(), "--allow-file-access-from-files"]
    dom = subprocess.run(
        [*browser, f"--user-data-dir={folder}/profile", (folder / "viewer.html").as_uri()],
        capture_output=True,
        encoding="utf-8",
        timeout=300,
        check=True,
    ).stdout
    found = json.loads(unescape(dom.split('id="found">')[1].split("</pre>")[0]))
    assert len(found) == len(verdicts) * len(WIDTHS)
    return folder, verdicts, found


def test_every_page_leads_with_its_verdict_and_fits_its_window(pages):
    _, verdicts, found = pages
    for page in found:
        where = page["name"], page["width"]
        assert (page["first"], page["verdict"]) == ("H1", verdicts[page["name"]]), where
        assert page["overflow"] == 0, where
        assert "Repeat this run" in page["text"], where


def test_every_figure_shows_with_nothing_fetched_and_every_link_leads_to_a_file(pages):
    folder, _, found = pages
    for page in found:
        here = folder / page["name"]
        assert page["fetched"] == 0
        assert len(page["images"]) == len(list(here.glob("*.png")))
        assert all(natural > 0 and shown >= 300 for natural, shown in page["images"])
        for link in page["links"]:
            assert link == "#warnings" or (link.startswith("./") and (here / link).exists()), link


def test_an_events_page_has_each_kind_of_figure(pages):
    names = {path.stem for path in (pages[0] / "network").glob("*.png")}
    each = {f"{kind}_{name}" for kind in ("waveform", "time_frequency") for name in ("H1", "L1")}
    assert names >= each | {"noise", "polarizations", "sky"}


def test_names_stay_text_on_the_page(tmp_path):
    publish(awkward_outcome(), tmp_path, command_line=AWKWARD)
    page = (tmp_path / "index.html").read_text(encoding="utf-8")
    assert "<img src=x" not in page
    assert "<b>" not in page
    assert 'href="javascript' not in page
    assert unescape(page).count(AWKWARD) > 10


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (1126259462.42, "1126259462.420"),
        (23.61234, "23.61"),
        (0.99996, "0.99996"),
        (41253.0, "41253"),
        (True, "yes"),
    ],
)
def test_cells_keep_the_digits_that_matter(value, text):
    assert format_cell(value) == text
