"""Which rows a second run repeats, with a stand-in for the analysis."""

import csv
import shutil
from dataclasses import replace

import pytest
from stand_ins import analyse

from bbhtool.analyses.batch.engines import claim, run_here
from bbhtool.analyses.batch.rows import Row, current_record, record_path, take_stock
from bbhtool.errors import InputError


def rows_of(folder, **contents):
    rows = []
    for name, content in contents.items():
        path = folder / f"{name}.dat"
        if content is not None:
            path.write_text(content)
        rows.append(Row(name, {"files": [str(path)]}, [str(path)]))
    return rows


def batch(rows, output, progress=lambda step, done: None):
    output.mkdir(exist_ok=True)
    return run_here(rows, output, analyse, 2, False, progress)


def left(rows, output):
    return [row.name for row in take_stock(rows, output)[1]]


def test_failures_are_listed_with_their_cause_and_stop_nothing(tmp_path):
    rows = rows_of(tmp_path, a="1", crash="segfault", missing=None, bug="words", z="5")
    steps = []
    outcome = batch(rows, tmp_path / "out", lambda step, done: steps.append(done))
    causes = {failure["name"]: failure["error"] for failure in outcome.results["failures"]}
    assert outcome.failed
    assert outcome.summary[0] == "2 of 5 rows done, 3 failed."
    assert "Segmentation fault" in causes["crash"]
    assert "missing.dat: no such file" in causes["missing"]
    assert "ValueError" in causes["bug"]
    assert "in analyse" in current_record(rows[3], tmp_path / "out").traceback
    assert steps == [0, 0.2, 0.4, 0.6, 0.8, 1]

    rows_of(tmp_path, crash="2", missing="3", bug="4")
    again = batch(rows, tmp_path / "out")
    assert (again.failed, again.results["done"], again.results["skipped"]) == (False, 5, 2)
    again.files["summary.csv"](tmp_path / "summary.csv")
    with (tmp_path / "summary.csv").open() as file:
        assert [float(line["snr"]) for line in csv.DictReader(file)] == [1, 2, 3, 4, 5]


def test_only_what_changed_is_left_to_do(tmp_path):
    output, member = tmp_path / "out", tmp_path / "member"
    member.write_text("1")
    names = ("same", "data", "options", "deleted", "overwritten", "damaged")
    rows = rows_of(tmp_path, **dict.fromkeys(names, "1"), cache=str(member))
    batch(rows, output)
    assert left(rows, output) == []

    rows_of(tmp_path, data="22")
    rows[2] = replace(rows[2], options={**rows[2].options, "seed": 1})
    shutil.rmtree(output / "deleted")
    (output / "overwritten" / "report.json").write_text("{}")
    record_path(rows[5], output).write_text('{"status": "do')
    member.write_text("22")
    assert left(rows, output) == [*names[1:], "cache"]


def test_another_version_or_folder_trusts_no_record(tmp_path, monkeypatch):
    rows = rows_of(tmp_path, a="1")
    batch(rows, tmp_path / "out")
    shutil.copytree(tmp_path / "out" / "_batch", tmp_path / "copy" / "_batch")
    assert left(rows, tmp_path / "copy") == ["a"]
    monkeypatch.setattr("bbhtool.analyses.batch.rows._version", lambda: "99")
    assert left(rows, tmp_path / "out") == ["a"]


def test_two_batches_cannot_share_a_folder(tmp_path):
    with claim(tmp_path), pytest.raises(InputError, match="Another batch"):
        claim(tmp_path)
    claim(tmp_path).close()


def test_a_name_is_no_formula_in_a_spreadsheet(tmp_path):
    outcome = batch(rows_of(tmp_path, **{"=1+1": "-3"}), tmp_path / "out")
    outcome.files["summary.csv"](tmp_path / "summary.csv")
    with (tmp_path / "summary.csv").open() as file:
        (line,) = csv.DictReader(file)
    assert (line["name"], line["snr"]) == ("'=1+1", "-3.0")
