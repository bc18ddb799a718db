"""The manual is true: its commands run, and what it points at exists.

Every `bbhtool` line of a ```sh block, and every ```python block, is run in a scratch folder that
holds data-samples/ and examples/. A comment `<!-- not run: WHY -->` just above a block exempts it,
and then only the names of its options are checked.
"""

import glob
import os
import re
import shlex
import shutil
from pathlib import Path

import pytest
from paths import ROOT

from bbhtool.cli import group

PAGES = [*sorted(ROOT.glob("*.md")), *sorted(ROOT.glob("docs/*.md"))]
BLOCK = re.compile(r"(<!-- not run: [^\n]+ -->\s*)?^ *```(\w*)\n(.*?)^ *```", re.M | re.S)
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def commands(code):
    lines = code.replace("\\\n", " ").splitlines()
    return [words for line in lines if (words := shlex.split(line, comments=True))]


def expanded(word):
    word = os.path.expandvars(word)
    return sorted(glob.glob(word)) or [word]  # noqa: PTH207


@each_page
def test_commands_run(page, run, tmp_path, monkeypatch):
    for folder in ("data-samples", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    if data := os.environ.get("BBHTOOL_TEST_DATA"):
        monkeypatch.setenv("BBHTOOL_TEST_DATA", str(Path(data).resolve()))
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for exempt, language, code in BLOCK.findall(page.read_text()):
        if exempt or language not in ("sh", "python"):
            continue
        if "BBHTOOL_TEST_DATA" in code and not data:
            pytest.skip("the rest of this page needs the real data in BBHTOOL_TEST_DATA")
        if language == "python":
            exec(compile(code, str(page), "exec"), namespace)
            continue
        for program, *words in commands(code):
            if program == "bbhtool":
                run(*(name for word in words for name in expanded(word)))


@each_page
def test_options_targets_and_scripts_exist(page):
    blocks = [code for _, language, code in BLOCK.findall(page.read_text()) if language == "sh"]
    for program, *words in commands("\n".join(blocks)):
        if program == "bbhtool":
            command = group if words[0].startswith("-") else group.get_command(None, words[0])
            known = {name for one in command.params for name in one.opts + one.secondary_opts}
            used = {word.split("=")[0] for word in words if re.match(r"--?[a-z]", word)}
            assert used <= {*known, "--help"}
        elif program == "make" and words and not words[0].startswith("-"):
            assert f"\n{words[0]}:" in (ROOT / "Makefile").read_text()
        elif program.endswith("python") and words[0].endswith(".py"):
            assert (ROOT / words[0]).is_file()


@each_page
def test_links_and_named_files_exist(page):
    prose = BLOCK.sub("", page.read_text())
    for target, anchor in re.findall(r"\]\((?!\w+:)([^)#\s]*)#?([^)\s]*)\)", prose):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", text).replace(" ", "-") for text in headings]
    named = r"`((?:bbhtool|tests|scripts|examples)/[\w./-]+)(?:::(\w+))?`"
    for target, function in re.findall(named, prose):
        assert (ROOT / target).exists(), target
        if function:
            assert re.search(rf"(def|class) {function}\b", (ROOT / target).read_text()), function
