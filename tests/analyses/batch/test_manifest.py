"""Manifests as people save them. Expected values are what the text plainly says."""

import gzip
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bbhtool.analyses.batch.events import make_rows
from bbhtool.analyses.batch.manifest import read_manifest
from bbhtool.errors import InputError
from bbhtool.series import no_progress

CLEAN = """name,time,files,band,seed
été,1126259462.42,'a b.h5' L1:c.h5,35.5 300,3
two,1126259470,d.h5,,
"""
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "Windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode()),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".42", ",42").replace("35.5", "35,5"),
    "title": "sep=,\nEvents, by name,,,\n\n" + CLEAN,
    "comments": "# " + CLEAN.replace("\ntwo", '\n# "odd, remark\n\n,,,,\ntwo'),
    "padding": CLEAN.replace(",", " , ").replace("\n", ",,\n"),
    "headings": CLEAN.replace("name,time,files,band", '"Name",TIME,Files,--band'),
    "concatenated": CLEAN.replace("\ntwo", "\nname,time,files,band,seed\ntwo"),
    "pandas": "," + CLEAN.replace("\né", "\n0,é").replace("\nt", "\n1,t").replace(",3\n", ",3.0\n"),
    "notes": CLEAN.replace("seed", "seed,notes").replace(",3\n", ',3,"loud, I think"\n'),
    "UTC": CLEAN.replace("1126259470", "2015-09-14 09:50:53"),
    "shell quotes": CLEAN.replace("'", '"'),
    "CSV quotes": CLEAN.replace("'a b.h5' L1:c.h5", '"""a b.h5""\nL1:c.h5"'),
    "R": CLEAN.replace("d.h5,,", "d.h5,NA,NA"),
    "list": CLEAN.replace("35.5 300", '"[35.5, 300]"'),
}


def rows_of(folder, content, **shared):
    path = folder / "events.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return make_rows(read_manifest(path), path, shared, {}, no_progress)


@pytest.mark.parametrize("content", [CLEAN, *SAVED.values()], ids=["clean", *SAVED])
def test_every_way_of_saving_gives_the_same_rows(tmp_path, content):
    first, second = rows_of(tmp_path, content)
    assert (first.name, second.name) == ("été", "two")
    assert first.options == {
        "time": 1126259462.42,
        "files": [f"{tmp_path}/a b.h5", f"L1:{tmp_path}/c.h5"],
        "band": (35.5, 300),
        "seed": 3,
    }
    assert first.sources == [f"{tmp_path}/a b.h5", f"{tmp_path}/c.h5"]
    assert second.options == {"time": 1126259470, "files": [f"{tmp_path}/d.h5"]}


@pytest.mark.parametrize(
    ("row", "encoding", "warned"),
    [
        ("первое,1e9,a.h5", "cp1251", 1),
        ("第一个事件,1e9,a.h5", "gbk", 1),
        ("first,1e9,첫번째 자료.h5", "cp949", 1),
        ("первое,1e9,a.h5", "utf-8", 0),
        ("первое,1e9,a.h5", "utf-16", 0),
    ],
)
def test_a_guessed_code_page_is_not_kept_quiet(run, tmp_path, row, encoding, warned):
    (tmp_path / "events.csv").write_text(f"name,time,files\n{row}\n", encoding)
    ran = run("batch", tmp_path / "events.csv", "--dry-run", "-o", tmp_path / "out")
    assert ran.stderr.count("save the file as UTF-8") == warned


def test_a_table_for_another_command_is_not_ignored_quietly(run, tmp_path):
    (tmp_path / "events.csv").write_text("name,event\na,GW150914\n")
    (tmp_path / "options.toml").write_text('[network]\nmethod = "burst"\n')
    options = ["--config", tmp_path / "options.toml", "--dry-run", "-o", tmp_path / "out"]
    assert "does not apply to `batch`" in run("batch", tmp_path / "events.csv", *options).stderr


def test_files_are_found_as_a_shell_would_find_them(tmp_path):
    for name in ("H-1.h5", "H-0.h5", "one file.h5"):
        (tmp_path / name).touch()
    rows = rows_of(tmp_path, 'name,time,files\na,1e9,H1:H-*.h5\nb,1e9,"one file.h5"\n')
    assert rows[0].options["files"] == [f"H1:{tmp_path}/H-0.h5", f"H1:{tmp_path}/H-1.h5"]
    assert rows[1].options["files"] == [f"{tmp_path}/one file.h5"]


def test_a_cell_wins_over_the_option_for_the_whole_batch(tmp_path, monkeypatch):
    (tmp_path / "here").mkdir()
    monkeypatch.chdir(tmp_path / "here")
    text = "name,event,method,asd\na,GW150914,auto,own.txt\nb,GW151226,,\n"
    a, b = rows_of(tmp_path, text, method="burst", psd=("H1:aligo", "L1:all.txt"))
    assert a.options == {"event": "GW150914", "asd": [f"{tmp_path}/own.txt"]}
    assert b.options["method"] == "burst"
    assert b.options["psd"] == ["H1:aligo", f"L1:{tmp_path}/here/all.txt"]
    assert b.sources == [f"{tmp_path}/here/all.txt"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("a,1e9,x.h5\n", "name,time,files or name,event"),
        ("name,time,files\n", "no rows"),
        ("name,time,files,time\na,1e9,x.h5,2\n", "two columns named 'time'"),
        ("name,time,files\na,1e9,x.h5\nA,1e9,y.h5\n", "line 3: the name 'A' is taken"),
        ("name,time,files\n../a,1e9,x.h5\n", "slash"),
        ("name,time,files\n..,1e9,x.h5\n", "starts with a dot"),
        ("name,time,files\n,1e9,x.h5\n", "it is empty"),
        ("name,time,files\nsummary.csv,1e9,x.h5\n", "its own files"),
        (f"name,time,files\n{'é' * 150},1e9,x.h5\n", "longer than"),
        ("name,time,files\na,,x.h5\n", "needs a time and files"),
        ("name,time,files\na,1e9,x.h5,y.h5\n", "'y.h5' stands under no heading"),
        ('name,time,files\na,1e9,"x.h5\nb,1e9,y.h5\n', "line 2 is not valid CSV"),
        ("name,time,files\na,1e9,'x.h5\n", "no closing quotation"),
        (
            "name,time,files\na,1e9,x.h5\nb,noon,x.h5\n",
            "line 3 (b): Invalid time 'noon'",
        ),
        ("name,time,files,methd\na,1e9,x.h5,burst\n", "Did you mean 'method'?"),
        ("name,time,files,output\na,1e9,x.h5,/tmp\n", "'output' is no option"),
        ("name,time,files,method\na,1e9,x.h5,best\n", "Invalid method 'best'"),
        ("name,time,files,band\na,1e9,x.h5,35\n", "Invalid band"),
        ("name,time,files,band\na,1e9,x.h5,300 35\n", "is empty"),
        ("name,time,files,ra\na,1e9,x.h5,1.2\n", "--dec"),
        ("name;time;files;mass\na;1e9;x.h5;1,500\n", "thousands or decimals"),
    ],
)
def test_a_bad_manifest_is_refused_before_any_work(run, tmp_path, text, cause):
    (tmp_path / "events.csv").write_text(text)
    ran = run("batch", tmp_path / "events.csv", "-o", tmp_path / "out", status=2)
    assert "events.csv" in ran.stderr
    assert cause in ran.stderr
    assert not (tmp_path / "out").exists()


@settings(max_examples=150, deadline=None, derandomize=True, database=None)
@given(
    st.text("ab1.,;/\\\"' \t\n#*[~:\0", max_size=24), st.sampled_from(["", "a,1e9,", "a,1e9,b,"])
)
def test_any_text_gives_rows_inside_the_folder_or_a_message(tmp_path_factory, tail, head):
    folder = tmp_path_factory.getbasetemp()
    with suppress(InputError):
        for row in rows_of(folder, f"name,time,files,band\n{head}{tail}"):
            assert (folder / row.name).resolve().parent == folder
