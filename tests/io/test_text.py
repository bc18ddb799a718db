"""However a table is saved, the numbers that went in come out."""

import bz2
import gzip
import lzma

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bbhtool.errors import InputError
from bbhtool.io.table import parse_table
from bbhtool.io.text import is_unicode, read_table, read_text

seeded = settings(max_examples=150, deadline=None, derandomize=True, database=None)


@seeded
@given(
    rows=st.integers(2, 4).flatmap(
        lambda width: st.lists(
            st.lists(st.floats(), min_size=width, max_size=width), min_size=3, max_size=6
        )
    ),
    marks=st.sampled_from(
        [(delimiter, ".") for delimiter in (" ", "   ", "\t", ",", ", ", ";", "|")]
        + [(delimiter, ",") for delimiter in (" ", "\t", ";", "; ")]
    ),
    exponent=st.sampled_from("eED"),
    quote=st.sampled_from(["", '"']),
    title=st.sampled_from(["", "Données de 2019\n", "# 1 2 3\n", "% by 3 codes\n\n", "sep=;\n"]),
    named=st.booleans(),
    trailing=st.booleans(),
    blank=st.booleans(),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"]),
    pack=st.sampled_from(
        [bytes, bytes, gzip.compress, bz2.compress, lambda x: lzma.compress(x, preset=0)]
    ),
)
def test_any_way_of_saving_gives_the_same_table(
    tmp_path_factory,
    rows,
    marks,
    exponent,
    quote,
    title,
    named,
    trailing,
    blank,
    newline,
    encoding,
    pack,
):
    delimiter, decimal = marks
    names = ("freq", "a", "b", "c")[: len(rows[0])]
    cells = [
        [f"{x:.17e}".replace(".", decimal).replace("e", exponent) for x in row] for row in rows
    ]
    lines = [
        delimiter.join(quote + cell + quote for cell in row) + delimiter * trailing
        for row in [names] * named + cells
    ]
    if blank:
        lines.insert(2, delimiter * (len(names) - 1))
    path = tmp_path_factory.getbasetemp() / "table"
    path.write_bytes(pack((title + "\n".join(lines)).replace("\n", newline).encode(encoding)))
    table = read_table(path)
    assert np.array_equal(table.values, rows, equal_nan=True)
    assert table.names == names or not named


@settings(seeded, max_examples=400)
@given(st.text('0123456789.,;e-+ \t\n"#nad|', max_size=60) | st.text(max_size=20))
def test_any_text_is_a_table_or_an_input_error(text):
    try:
        table = parse_table(text, "file")
    except InputError as error:
        assert str(error).startswith("file")
    else:
        assert table.values.ndim == 2 and table.values.size
        assert len(table.names) in (0, table.values.shape[1])


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("-3,8e-19\n-3,9e-19\n1,5e-19\n1,0e-19", [[-3.8e-19], [-3.9e-19], [1.5e-19], [1e-19]]),
        ("10,1e-44\n20,2e-45\n30,3e-46", [[10, 1e-44], [20, 2e-45], [30, 3e-46]]),
        ('"10,5","1,5e-44"\n"11","2e-44"', [[10.5, 1.5e-44], [11, 2e-44]]),
        ("999,5;1,5\n1.024,5;2", [[999.5, 1.5], [1024.5, 2]]),
        ('999.5,1.5\n"1,024.5",2', [[999.5, 1.5], [1024.5, 2]]),
        ("1\xa0−2e−3\n2 4 # odd\nEnd of data", [[1, -2e-3], [2, 4]]),
        ("1,,3.5\n2,#N/A,4\n3,5,6", [[1, np.nan, 3.5], [2, np.nan, 4], [3, 5, 6]]),
        ("1\t\t3\n2\t5\t4", [[1, np.nan, 3], [2, 5, 4]]),
        (",f,psd\n0,10.0,3\n1,11.0,4", [[10, 3], [11, 4]]),
        ("f,note,psd\n1,a b,2e-4\n3,,4e-4\n5,c,6e-4", [[1, 2e-4], [3, 4e-4], [5, 6e-4]]),
        ("H1 1 2e-4\nH1 3 4e-4", [[1, 2e-4], [3, 4e-4]]),
        ("Version 2.1\n１ ２\n#N/A 4", [[1, 2], [np.nan, 4]]),
        ("f psd\n1 2\nf psd\n3 4\n", [[1, 2], [3, 4]]),
    ],
)
def test_awkward_tables(text, values):
    assert np.array_equal(parse_table(text, "file").values, values, equal_nan=True)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("# title\n1 2\n3 4\n5", "line 4 has 1 column, but line 2 has 2"),
        ("1 2\n3 4 5\n6 7", "line 2 has 3 columns"),
        ("1 2\n3 oops\n5 6", "line 2: 'oops' is not a number"),
        ("1 2\n3 1_0\n5 6", "line 2: '1_0' is not a number"),
        ("20.125;1,5e-44\n20.250;1,4e-44", "mixes commas .*line 1.* and points"),
        ("f,psd\nca 10,1e-44\n11,2e-44", "line 2: 'ca 10' is not a number"),
        ("only words", "no rows of numbers"),
    ],
)
def test_doubtful_tables_name_the_line(text, message):
    with pytest.raises(InputError, match=message):
        parse_table(text, "file")


def test_names_keep_their_units():
    table = parse_table("# Title\n# Freq (Hz) PSD [1/Hz]\n# ----\n1 2\n", "file")
    assert table.names == ("Freq (Hz)", "PSD [1/Hz]") and table.comments[0] == "Title"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_accents_survive(tmp_path, encoding):
    (tmp_path / "a").write_bytes("name\r\nété – 1\r\n".encode(encoding))
    assert read_text(tmp_path / "a") == "name\nété – 1\n"


@pytest.mark.parametrize("encoding", ["gbk", "cp949", "shift_jis", "utf-8", "utf-16"])
def test_a_legacy_code_page_is_noticed(tmp_path, encoding):
    (tmp_path / "a").write_bytes(("name\n" * 2000 + "重力波\n").encode(encoding))
    assert is_unicode(tmp_path / "a") == encoding.startswith("utf")
