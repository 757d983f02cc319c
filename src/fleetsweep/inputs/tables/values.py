"""Parses text, numbers and points from a column's cells, however they are spelled."""

import re
import unicodedata
from collections.abc import Callable
from decimal import Decimal
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from fleetsweep.core.arrays import Bools, Floats, Ints

ArrowColumn = Any
"""An Arrow array, chunked or not."""

_PADDING = ' \t\n"\u00a0\u202f\u200b\ufeff\x1a'
_BLANKS = ["", "na", "n/a", "#n/a", "nan", "nat", "null", "none", "\\n", "-", "<na>"]
_NUMBER = r"^[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?$"
_DEGREES = r"[-+]?\d+(?:\.\d+)?"
_POINT = rf"^[^\d+-]*(?P<a>{_DEGREES})[\s,;]+[^\d+-]*(?P<b>{_DEGREES})[^\d]*$"


def texts(column: ArrowColumn) -> pa.Array:
    """Return the cells as trimmed text, in which a missing cell is empty."""
    if isinstance(column, pa.ChunkedArray):
        column = column.combine_chunks()
    try:
        column = pc.cast(column, pa.string())
    except pa.ArrowException:
        cells = ["" if cell is None else _as_text(cell) for cell in column.to_pylist()]
        column = pa.array(cells, pa.string())
    return pc.utf8_trim(pc.fill_null(column, ""), _PADDING)


def matches(cells: pa.Array, pattern: str) -> Bools:
    return np.asarray(pc.match_substring_regex(cells, pattern))


def is_blank(cells: pa.Array) -> Bools:
    return np.asarray(pc.is_in(pc.ascii_lower(cells), pa.array(_BLANKS)))


def labels(column: ArrowColumn) -> tuple[Ints, list[str]]:
    """Return an index for each cell, and the texts that the indices refer to.

    Every spelling of a missing value, such as `NULL` or `n/a`, becomes the empty text.
    """
    encoded = pc.dictionary_encode(texts(column))
    distinct = pc.if_else(is_blank(encoded.dictionary), "", encoded.dictionary).to_pylist()
    return np.asarray(encoded.indices), [_tidy(text) for text in distinct]


def each_distinct(cells: pa.Array, read: Callable[[str], Any], width: int) -> NDArray[np.int64]:
    """Call the slow function `read` once for each distinct cell.

    It returns `width` whole numbers, and the result has a row for each of them.
    """
    encoded = pc.dictionary_encode(cells)
    results = np.array([read(text) for text in encoded.dictionary.to_pylist()], np.int64)
    return np.asarray(results.reshape(-1, width)[np.asarray(encoded.indices)].T)


def numbers(column: ArrowColumn, thousands: str = "") -> Floats:
    """Return the cells as numbers, with NaN for a cell that is not one.

    `thousands` is the mark that may group digits in threes.
    """
    if not (pa.types.is_floating(column.type) or pa.types.is_integer(column.type)):
        column = _ungrouped(texts(column), thousands) if thousands else texts(column)
        column = pc.if_else(pc.equal(column, ""), None, column)
    try:
        values = pc.cast(column, pa.float64(), safe=False)
    except pa.ArrowInvalid:
        values = pc.cast(_respelled(column), pa.float64())
    result = np.array(values.to_numpy(zero_copy_only=False), np.float64)
    result[np.isinf(result)] = np.nan
    return result


def points(column: ArrowColumn) -> tuple[Floats, Floats]:
    """Return latitudes and longitudes from `lat, lon`, or from WKT or GeoJSON (longitude first)."""
    cells = texts(column)
    found = pc.extract_regex(cells, _POINT)
    first, second = (numbers(pc.struct_field(found, part)) for part in "ab")
    lon_first = matches(cells, r"(?i)point|coordinates|^\[|^\W*(lon|lng)")
    return np.where(lon_first, second, first), np.where(lon_first, first, second)


def fingerprints(column: ArrowColumn) -> NDArray[np.uint64]:
    """Return a hash of each cell's text."""
    encoded = pc.dictionary_encode(texts(column))
    distinct = encoded.dictionary.to_numpy(zero_copy_only=False)
    return np.asarray(pd.util.hash_array(distinct, categorize=False)[np.asarray(encoded.indices)])


def id_hashes(column: ArrowColumn) -> NDArray[np.uint64]:
    """Return a hash of each id that does not depend on how it is spelled, and 0 for a blank."""
    cells = texts(column)
    # A prefix that all ids share, as in T-1001, tells none of them apart.
    if prefix := re.match(r"\D+(?=\d+$)", cells[0].as_py() if len(cells) else ""):
        rest = pc.utf8_slice_codeunits(cells, prefix.end())
        if pc.all(pc.and_(pc.starts_with(cells, prefix[0]), pc.ascii_is_decimal(rest))).as_py():
            cells = rest
    if (
        not pc.all(pc.ascii_is_decimal(cells)).as_py()
        and pc.any(pc.match_substring(cells, ".0")).as_py()
    ):
        cells = pc.replace_substring_regex(cells, r"^(\d+)\.0+$", r"\1")
    whole = np.asarray(pc.and_(pc.ascii_is_decimal(cells), pc.less(pc.binary_length(cells), 19)))
    hashes = np.zeros(len(cells), np.uint64)
    hashes[whole] = pd.util.hash_array(np.asarray(pc.cast(cells.filter(whole), pa.int64())) + 1)
    if not whole.all() and (other := ~whole & ~is_blank(cells)).any():
        hashes[other] = fingerprints(pc.ascii_lower(cells.filter(other)))
    return hashes


def id_number(text: str) -> str:
    """Return an id's number without the letters around it, as 119 for `SPB-0119`."""
    numbered = re.fullmatch(r"\D*(\d+)\D*", text)
    return loose_id(numbered[1] if numbered else text)


@lru_cache(maxsize=100_000)
def loose_id(text: str) -> str:
    """Return a form of an id that stays the same if a spreadsheet takes it for a number.

    For example, 5379.10 becomes 5379.1, and 01445.0 becomes 1445.
    """
    text = unicodedata.normalize("NFKC", text)
    if re.fullmatch(r"\d([.,]\d+)?[eE]\+\d\d?", text):
        text = f"{Decimal(text.replace(',', '.')):f}"
    if number := re.fullmatch(r"0*(\d+)(?:[.,](\d*?)0*)?", text):
        return f"{number[1]}.{number[2]}" if number[2] else number[1]
    return text.casefold()


def unaccented(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.translate(_UNDECOMPOSED))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


_UNDECOMPOSED = str.maketrans({"ø": "o", "Ø": "O", "æ": "ae", "Æ": "AE", "ł": "l", "ß": "ss"})


def _tidy(text: str) -> str:
    if text.isalnum() and text.isascii():
        return text
    return " ".join(unicodedata.normalize("NFC", text).split())


def _as_text(cell: object) -> str:
    return cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)


def _ungrouped(cells: pa.Array, mark: str) -> pa.Array:
    """Remove the thousands mark, if nearly all cells that have it use it to group digits."""
    marked = cells.filter(pc.match_substring(cells, mark))
    grouped = matches(marked, rf"^-?[1-9]\d{{0,2}}([{mark}]\d{{3}})+([^{mark}\d]\d*)?$")
    return pc.replace_substring(cells, mark, "") if len(marked) and grouped.mean() > 0.95 else cells


def _respelled(cells: pa.Array) -> pa.Array:
    """Rewrite decimal commas, compass letters and the like in the form that Arrow parses."""
    cells = pc.replace_substring(pc.replace_substring(cells, ",", "."), "\u2212", "-")
    odd = pc.fill_null(pc.invert(pc.match_substring_regex(cells, _NUMBER)), False)
    repaired = pc.utf8_normalize(pc.filter(cells, odd), "NFKC")
    for pattern, replacement in (
        (r"[\s\x{a0}\x{202f}'\x{2019}°=\"]", ""),
        (r"^([\d.]+)[NnEe]$", r"\1"),
        (r"^([\d.]+)[SsWw-]$|^\(([\d.]+)\)$", r"-\1\2"),
    ):
        repaired = pc.replace_substring_regex(repaired, pattern, replacement)
    repaired = pc.if_else(pc.match_substring_regex(repaired, _NUMBER), repaired, None)
    return pc.replace_with_mask(cells, odd, repaired)
