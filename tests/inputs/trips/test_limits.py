"""Small files that would fill the memory are refused, and real large ones are not."""

import gzip
import io
import json
import re
import subprocess
import sys
import zipfile
from functools import partial

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fleetsweep import InputError
from fleetsweep.core import limits
from fleetsweep.inputs.tables import sources
from tests.inputs.trips.archives import zipped
from tests.scenarios.rides import PLAIN, RIDES, as_csv, assert_is, read, rows_of

ROWS = rows_of(PLAIN)
RECORDS = [dict(zip(ROWS[0], row, strict=True)) for row in ROWS[1:]]
RECORD = json.dumps(RECORDS[0]).encode()

# Reads each file with 700 MB more address space than the process has after reading a good one.
CAPPED_READER = """
import json, resource, sys, warnings
import psutil
import fleetsweep

warnings.simplefilter("ignore")
good, *files = sys.argv[1:]
fleetsweep.inspect(good)
cap = psutil.Process().memory_info().vms + 700 * 2**20
resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
for file in files:
    try:
        if file.endswith("stations.gz"):
            fleetsweep.inspect(good, stations=file)
        else:
            (fleetsweep.flows if file.endswith("feed.gz") else fleetsweep.inspect)(file)
        print(json.dumps("read"))
    except Exception as error:
        print(json.dumps(f"{type(error).__name__}: {error}"))
"""


def packed(start, repeated, megabytes, end=b""):
    """A gzip file may have many members, so one megabyte is compressed and then repeated."""
    middle = gzip.compress(repeated * (2**20 // len(repeated)))
    return gzip.compress(start) + middle * megabytes + gzip.compress(end)


def parquet(columns, **options):
    content = io.BytesIO()
    pq.write_table(pa.table(columns), content, compression="zstd", store_schema=False, **options)
    return content.getvalue()


def workbook(old=b"", new=b""):
    """The rides as a workbook, with one piece of its XML replaced."""
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in ROWS:
        book.active.append(row)
    book.save(content)
    with zipfile.ZipFile(content) as archive:
        return zipped({name: archive.read(name).replace(old, new) for name in archive.namelist()})


def repeated_text(text, rows):
    return pa.DictionaryArray.from_arrays(np.zeros(rows, np.int32), [text])


VALUES = "more than 5,000,000 JSON values, the limit"
ROW_LIMIT = "more than 5,000,000 rows, the limit"
DEPTH = "nested more than 100 levels deep"
DEEP = b'{"data":' * 600 + b"1" + b"}" * 600
OVERSIZED = {
    "objects.json.gz": (lambda: packed(b"[", b"{},", 150, b"{}]"), VALUES),
    "feed.gz": (lambda: packed(b'{"data": {"bikes": [', b"{},", 150, b"{}]}}"), VALUES),
    "stations.gz": (lambda: packed(b'{"stations": [', b"[],", 150, b"[]]}"), VALUES),
    "line.jsonl.gz": (lambda: packed(RECORD + b'\n{"trips": [', b"{},", 60, b"{}]}"), VALUES),
    "objects.zip": (lambda: zipped({"t.json": b"[" + b"{}," * 2**24 + b"{}]"}), VALUES),
    "deep.json": (lambda: DEEP, DEPTH),
    "deep.jsonl": (lambda: RECORD + b"\n" + DEEP, DEPTH),
    # The long key would be copied for each inner one. It is about riders, so that little time goes
    # to guessing the columns' roles.
    "long-key.json": (
        lambda: json.dumps([{"user " * 40_000: dict.fromkeys(range(20_000), 1)}]).encode(),
        "No trips found",
    ),
    "lines.jsonl.gz": (lambda: packed(RECORD + b"\n", b"{}\n", 150), ROW_LIMIT),
    "rows.csv.gz": (
        lambda: packed(as_csv(ROWS + ROWS[1:] * 200).encode(), b"1,\n", 150),
        ROW_LIMIT,
    ),
    "members.zip": (lambda: zipped({f"{n}.txt": "\n" * 2**20 for n in range(6)}), ROW_LIMIT),
    "short-rows.csv": (
        lambda: (
            as_csv([row + [f"c{n}" for n in range(120)] for row in ROWS] * 120).encode()
            + b"1,1\n" * 400_000
        ),
        "more than 40,000,000 cells, the limit",
    ),
    "rows.parquet": (lambda: parquet({"lat": pa.nulls(6_000_000, pa.int8())}), ROW_LIMIT),
    "text.parquet": (
        lambda: parquet({"name": repeated_text("x" * 500_000, 4_000)}),
        "expands past the limit of 256 MB",
    ),
    "cells.xlsx": (
        lambda: workbook(b"</sheetData>", b"<row>" + b"<c/>" * 2**23 + b"</row></sheetData>"),
        "XML tags, the limit",
    ),
}


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    """One process reads all the files, because starting it takes longer than they do."""
    folder = tmp_path_factory.mktemp("oversized")
    (folder / "good.csv").write_text(as_csv(ROWS), encoding="utf-8")
    for name, (content, _) in OVERSIZED.items():
        (folder / name).write_bytes(content())
    command = [sys.executable, "-c", CAPPED_READER, "good.csv", *OVERSIZED]
    printed = subprocess.check_output(command, cwd=folder, text=True)
    return dict(zip(OVERSIZED, map(json.loads, printed.splitlines()), strict=True))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on address space")
@pytest.mark.parametrize("name", OVERSIZED)
def test_an_oversized_file_is_refused_under_a_memory_cap(outcomes, name):
    assert re.match(rf"(Input|NoTripTable)Error: .*{OVERSIZED[name][1]}", outcomes[name])
    assert name in outcomes[name]


def test_a_compressed_log_with_more_values_than_a_small_file_may_hold_is_read(tmp_path):
    speeds = np.random.default_rng(1).integers(30, size=(len(RECORDS), 330_000))
    assert speeds.size > limits.ALWAYS_ALLOWED_VALUES
    trips = [trip | {"speeds": row.tolist()} for trip, row in zip(RECORDS, speeds, strict=True)]
    assert_is(read(tmp_path, gzip.compress(json.dumps(trips).encode(), 1)))


@pytest.mark.parametrize("method", [zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA])
def test_a_zip_member_is_read_only_if_it_keeps_to_its_declared_size(tmp_path, method):
    content = bytearray(zipped({"trips.csv": as_csv(ROWS)}, method))
    assert_is(read(tmp_path, content))
    size = content.rindex(b"PK\x01\x02") + 24
    content[size : size + 4] = (100).to_bytes(4, "little")
    with pytest.raises(InputError, match="past its declared size of 100 bytes"):
        read(tmp_path, content)


@pytest.mark.parametrize("key", ["trips", "bikes"])
def test_the_records_on_all_lines_count_as_rows(tmp_path, monkeypatch, key):
    monkeypatch.setattr(sources, "check_count", partial(limits.check_count, always_allowed=30_000))
    monkeypatch.setattr(limits, "MAX_VALUES_PER_BYTE", 0)
    line = json.dumps({key: [*RECORDS, *[0] * 10_000]}) + "\n"
    with pytest.raises(InputError, match="more than 30,000 rows"):
        read(tmp_path, line * 4)


def test_a_workbook_that_is_formatted_to_its_last_column_is_read(tmp_path):
    assert_is(read(tmp_path, workbook(b"</row>", b'<c r="XFD1" s="0"/></row>')))


@pytest.mark.parametrize(
    "options",
    [{"row_group_size": 5}, {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY"}],
)
def test_parquet_text_is_read_in_any_encoding_and_nesting(tmp_path, options):
    columns = {name: [record[name] for record in RECORDS] for name in ROWS[0]}
    columns["extra"] = [{"note": "a", "tags": ["b", "c"]}] * len(RIDES)
    assert_is(read(tmp_path, parquet(columns, **options)))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.text('[]{}"\\,ø', max_size=8), st.sampled_from([0, 1]))
def test_brackets_within_json_strings_do_not_count_as_nesting(text, excess):
    value = text
    for level in range(limits.MAX_DEPTH + excess):
        value = {text: value} if level % 2 else [text, value]
    document = json.dumps(value, ensure_ascii=False)
    if excess:
        with pytest.raises(InputError, match=DEPTH):
            limits.parse_json("t", document, 0)
    else:
        assert limits.parse_json("t", document, 0) == value
