import csv
import datetime
import io

import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from s2ijax.errors import InputError
from s2ijax.io import tables
from s2ijax.io.tables import read_table

COLUMNS = {"onset": ("time",), "label": ("trial type",)}
CLEAN = "onset,label\n1.5,pointe é\n1200.25,sharp\n"
EXPECTED = [(1.5, "pointe é"), (1200.25, "sharp")]


def read(folder, content):
    path = folder / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return [(row.number("onset"), row["label"]) for row in read_table(path, COLUMNS).rows]


def short_id(value):
    # A workbook's bytes hold the time, and parallel workers must agree on the tests' names.
    return "workbook" if value[:2] == b"PK" else repr(value[:20])


def workbook(**sheets):
    book, content = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(content)
    return content.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        *(CLEAN.replace("\n", end) for end in ("\r\n", "\r", "\n\n", ",,\n,,\n")),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN + "onset,label\n",
        "sep=;\nOnset;LABEL\n1,5;pointe é\n1.200,25;sharp\n",
        "Ward 4, review\nTime,10:30\n\nTrial_Type,Time (s)\npointe é,1.5\nsharp,1 200.25",
        '"onset","label"\n"1.5","pointe e\u0301"\n"1,200.25","sharp"\n',
        workbook(notes=[["x"]], marks=[["Review"], [], [None, "Time", "Label"]] + [
            [None, *row] for row in EXPECTED
        ]),
    ],
    ids=short_id,
)  # fmt: skip
def test_every_way_of_saving_gives_the_same_rows(tmp_path, content):
    assert read(tmp_path, content) == EXPECTED


@given(
    rows=st.lists(
        st.tuples(st.floats(-1e6, 1e6), st.text("abµ é,;|\"'", min_size=1).map(lambda t: f"x{t}x")),
        max_size=5,
    ),
    delimiter=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_the_csv_module_writes_is_read_back(tmp_path_factory, rows, delimiter, encoding):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([("onset", "label"), *rows])
    assert read(tmp_path_factory.getbasetemp(), text.getvalue().encode(encoding)) == rows


@given(st.binary(max_size=60))
def test_any_bytes_give_rows_or_one_message(tmp_path_factory, tail):
    try:
        rows = read(tmp_path_factory.getbasetemp(), CLEAN.encode() + tail)
    except InputError as error:
        assert "table.csv" in str(error)
    else:
        assert [onset for onset, _ in rows[:2]] == [1.5, 1200.25]


@pytest.mark.parametrize(
    ("delimiter", "cells", "expected"),
    [
        ("\t", ["1.234"], 1.234),
        (";", ["1,234"], 1.234),
        ("\t", ["1,234", "0,5"], 1.234),
        ("\t", ["1,234", "2,000.5"], 1234),
        (";", ["1.234", "2.000,5"], 1234),
        ("\t", ["1,234"], None),
        ("\t", ["1,234", "2.5"], None),
        (";", ["1.234", "2,5"], None),
    ],
)
def test_a_mark_before_three_digits_needs_evidence(tmp_path, delimiter, cells, expected):
    content = "".join(f"{cell}{delimiter}label\n" for cell in ["onset", *cells])
    if expected is None:
        with pytest.raises(InputError, match=r"line 2.*decimals or thousands"):
            read(tmp_path, content)
    else:
        assert read(tmp_path, content)[0][0] == expected


def test_a_stray_quote_swallows_no_rows(tmp_path):
    assert read(tmp_path, 'onset\tlabel\n1\t"big\n2\tspike\n') == [(1, '"big'), (2, "spike")]
    assert read(tmp_path, 'onset,label\n1,"big\nspike"\n') == [(1, "big\nspike")]


def test_a_stray_byte_spoils_no_other_letter(tmp_path, caplog):
    assert read(tmp_path, CLEAN.encode() + b"3,50 \xb5V\n") == [*EXPECTED, (3, "50 µV")]
    assert "Windows-1252" in caplog.text


def test_workbook_cells_become_text(tmp_path):
    times = [datetime.time(1, 2, 3, 500000), datetime.timedelta(hours=25, seconds=1.5), 7.0, "n/a"]
    path = tmp_path / "table.xlsx"
    path.write_bytes(workbook(marks=[["time"], *([time] for time in times)]))
    rows = read_table(path, COLUMNS, optional=["label"]).rows
    assert [row["onset"] for row in rows] == ["01:02:03.500000", "25:00:01.500000", "7", ""]
    assert rows[0]["label"] == ""


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("onset,note\n1,x\n", "no column headed 'label'"),
        ("onset,Onset,label\n1,2,x\n", "could each be the onset"),
        ("onset,label\n1,5,spike\n", "line 2 has 3 cells"),
        ("onset,label\n\n,spike\n", "line 3: the onset is empty"),
        ("onset,label\ninf,spike\n", "'inf'"),
        ("onset,label\n1e999,spike\n", "too large"),
        ('onset,label\n1,"\n2,spike\n3,"\n', "stray quotation"),
        (b"\xd0\xcf\x11\xe0", "xls"),
        (b"PK\x03\x04cut short", "not a readable workbook"),
        (b"an EDF header, then\0\1\2 samples", "not a text table"),
        (workbook(a=[["onset", "label"]], b=[["time", "label"]]), "several sheets"),
    ],
    ids=short_id,
)
def test_refusals(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_missing_or_huge_file(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="does not exist"):
        read_table(tmp_path / "absent.csv", COLUMNS)
    monkeypatch.setattr(tables, "MAX_BYTES", 10)
    with pytest.raises(InputError, match="limit"):
        read(tmp_path, CLEAN)
