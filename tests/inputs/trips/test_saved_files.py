"""Files as people save and pack them."""

import bz2
import gzip
import io
import lzma
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fleetsweep import InputError
from fleetsweep.inputs.remarks import Remarks
from fleetsweep.inputs.tables.delimited import delimited_table
from fleetsweep.inputs.tables.sources import Source
from fleetsweep.inputs.tables.text import text_blocks
from tests.inputs.trips.archives import zipped
from tests.scenarios.rides import PLAIN, RIDES, as_csv, assert_is, read, rows_of

ROWS = rows_of(PLAIN)
TEXT = as_csv(ROWS)
COMMAS = [[cell.replace(".", ",") for cell in row] for row in ROWS]

FORMS = {
    **{name: TEXT.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "no last line end": TEXT.rstrip(),
    "semicolons": as_csv(COMMAS, ";"),
    "tabs": as_csv(COMMAS, "\t"),
    "quoted decimal commas": as_csv(COMMAS),
    "declared separator": "sep=;\n" + as_csv(ROWS, ";"),
    "upper case": as_csv([[name.upper() for name in ROWS[0]], *ROWS[1:]]),
    "padded": as_csv([[f" {cell}\u00a0" for cell in row] for row in ROWS]),
    "space before quotes": "\n".join(", ".join(f'"{cell}"' for cell in row) for row in ROWS),
    "titles": "Trip report, June\nExported 2024-07-01,,,,,,,\n\n" + TEXT,
    "empty rows": TEXT.replace("\n", "\n\n,,,,,,,\n"),
    "trailing separators": as_csv([ROWS[0], *([*row, ""] for row in ROWS[1:])]),
    "joined files": as_csv([*ROWS[:5], ROWS[0], *ROWS[5:]]),
    "gzip": gzip.compress(TEXT.encode()),
    "bzip2": bz2.compress(TEXT.encode()),
    "xz": lzma.compress(TEXT.encode()),
    "zip in zip": zipped({"a.zip": zipped({"t.csv": TEXT}), "__MACOSX/._a.zip": b"\0\5"}),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_file(tmp_path, form):
    log = read(tmp_path, FORMS[form])
    assert_is(log)
    assert log.dropped == {}
    assert list(log.trips["start_name"]) == [ride.a.name for ride in RIDES]


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(st.lists(st.text('aø"\n,', min_size=1), min_size=4, max_size=4), max_size=5),
    st.integers(1, 40),
    st.sampled_from(["utf-8", "utf-16"]),
)
def test_where_blocks_end_makes_no_difference(rows, size, encoding):
    rows = [[f"x{cell[:2]}x" for cell in row] for row in rows]
    text = as_csv([list("abcd"), *rows])
    source = Source("t", io.BytesIO(text.replace("\n", "\r\n").encode(encoding)), 10**6)
    table = delimited_table("t", text, lambda: text_blocks(source, None, Remarks(), size))
    assert [list(row.values()) for row in table.whole(list("abcd")).to_pylist()] == rows


def test_a_stray_byte_spoils_one_name_and_is_reported(tmp_path):
    log = read(tmp_path, TEXT.encode().replace("ü".encode(), b"\xfc", 1))
    assert list(log.trips["start_name"][:5:4]) == ["S\ufffddstraße", "Südstraße"]
    assert "not UTF-8" in log.remarks.warnings[0]


def test_an_unclosed_quote_costs_one_row(tmp_path):
    lines = TEXT.splitlines(keepends=True)
    lines[1] = lines[1].replace("Südstraße", '"Südstraße').replace('"Dom, Nord"', "Dom")
    log = read(tmp_path, "".join(lines))
    assert_is(log, RIDES[1:])
    assert log.rows == len(RIDES)


def test_a_zip_of_different_layouts_and_other_files(tmp_path):
    other = "Start Date={s:%d/%m/%Y %H:%M}|End Date={e:%d/%m/%Y %H:%M}|From={a.name}|To={b.name}"
    members = {
        "1.csv": as_csv(rows_of(PLAIN, RIDES[:8])),
        "2.csv": as_csv(rows_of(other, RIDES[8:])),
        "README.txt": "Thanks for riding.\n",
        "logo.png": b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0",
    }
    log = read(tmp_path, zipped(members))
    assert_is(log)
    assert "README.txt" in log.remarks.warnings[0]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (as_csv(ROWS[:1]), "has no rows"),
        (gzip.compress(TEXT.encode())[:-30], "cut short"),
        (zipped({"t.csv": TEXT})[:-30], "damaged"),
        (b"PAR1" + bytes(50), "damaged Parquet"),
        ('{"trips": [{"a": 1}', "not valid JSON"),
        ("<!DOCTYPE html><html>", "web page"),
    ],
    ids=range(7),
)
def test_unreadable_files_are_refused_by_name(tmp_path, content, cause):
    with pytest.raises(InputError, match=rf"trips\.csv.*{cause}"):
        read(tmp_path, content)


def test_a_zip_that_expands_too_far_is_refused(tmp_path):
    with (
        zipfile.ZipFile(tmp_path / "big.zip", "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open("t.csv", "w") as member,
    ):
        for _ in range(260):
            member.write(b"0" * 2**20)
    with pytest.raises(InputError, match="expands past the limit of 256 MB"):
        read(tmp_path, files=["big.zip"])
